//! Macro calls in text from a web form.
//!
//! CQP reads a macro's arguments up to the closing bracket, wherever that is. It pastes them into
//! the macro's body without their quotes, and reads the outcome as commands. So what is harmless
//! in any other string is not harmless here.

use super::lexer::{Kind, Token, tokens};
use super::refusal::{Checked, MAX_NAME_BYTES, Role, refuse_if};

/// CQP's own macros that use their arguments as bare text. A site's macros mostly quote theirs.
const BUILT_IN: [&[u8]; 4] = [b"unify", b"region", b"in_region", b"undef"];

/// CQP writes past the end of its array for more.
const MAX_ARGUMENTS: usize = 10;

pub(super) fn name<'a>(call: &Token<'a>) -> &'a [u8] {
    &call.bytes[1..call.bytes.len() - 1]
}

/// `words` are the call's first token and all that follow it.
pub(super) fn check(words: &[Token], role: Role) -> Checked {
    let (name, rest) = (name(&words[0]), &words[1..]);
    refuse_if(name == b"codist", "the macro codist runs several commands")?;
    let end = rest.iter().position(|word| word.is("]") || word.is(")"));
    let is_strict = role == Role::Unlocked || BUILT_IN.contains(&name);

    let arguments = &rest[..end.ok_or("a macro call is not closed")?];
    let is_value = |word: &&Token| word.kind != Kind::Symbol;
    if arguments.iter().filter(is_value).count() > MAX_ARGUMENTS {
        return Err(format!(
            "a macro call has more than {MAX_ARGUMENTS} arguments"
        ));
    }

    for argument in arguments {
        let content = match argument.kind {
            Kind::String => argument.content(),
            Kind::Word | Kind::Number => continue,
            _ if [",", "-", "+"].iter().any(|symbol| argument.is(symbol)) => continue,
            _ => return Err("a macro argument must be a word, a number or a quoted string".into()),
        };
        refuse_if(
            content.len() > MAX_NAME_BYTES,
            "a macro argument is too long",
        )?;
        refuse_if(
            is_active(content)
                || (is_strict && tokens(content).any(|token| token.is_stray_byte()))
                || (role == Role::Unlocked && (content.contains(&b'>') || !content.is_ascii())),
            "a macro argument could start another command",
        )?;
        // A quote that pairs up with one outside the argument turns later strings inside out.
        let is_dangerous = |word: &Token| is_active(word.bytes) || escapes_quote(word.bytes);
        refuse_if(
            !quotes_pair_up(content) && (is_strict || rest.iter().any(is_dangerous)),
            "a macro argument has an unpaired quote",
        )?;
    }
    Ok(())
}

/// Whether `bytes` would end a command, hide its end or end CQP if they stood outside quotes.
fn is_active(bytes: &[u8]) -> bool {
    (0..bytes.len()).any(|at| match &bytes[at..] {
        [b';' | b'#', ..] => true,
        rest @ [b'/', ..] => tokens(rest)
            .next()
            .is_some_and(|token| token.kind == Kind::MacroCall),
        rest => {
            let after_unlock = rest
                .strip_prefix(b"unlock")
                .and_then(|rest| rest.trim_ascii_start().first());
            rest.starts_with(b".EOL.")
                || after_unlock.is_some_and(|b| b.is_ascii_digit() || b"+-".contains(b))
        }
    })
}

/// Whether `content` leaves the quoting as it found it, also inside a macro's own quotes.
fn quotes_pair_up(content: &[u8]) -> bool {
    let count = |byte: u8| content.iter().filter(|&&b| b == byte).count();
    // A doubled quote comes out single.
    let is_doubled = content
        .windows(2)
        .any(|pair| matches!(pair, b"\"\"" | b"''"));
    let is_plain = !is_doubled && !escapes_quote(content) && !content.ends_with(b"\\");
    matches!((count(b'"'), count(b'\'')), (0, quotes) | (quotes, 0) if quotes % 2 == 0 && is_plain)
}

/// Where such a quote ends a string after all, the backslash before it ends CQP.
fn escapes_quote(bytes: &[u8]) -> bool {
    bytes
        .windows(2)
        .any(|pair| matches!(pair, [b'\\', b'"' | b'\'']))
}
