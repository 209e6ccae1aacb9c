//! Text from a web form, checked so that it stays one part of one CQP command.

use super::lexer::{Kind, Token, tokens};
use super::refusal::{Checked, MAX_NAME_BYTES, Role, refuse_if};
use super::{Text, automaton, condition, macro_call};

pub const MAX_CLAUSE_BYTES: usize = 1 << 20;
/// CQP exits when one token fills its lexer's buffer of 16,384 bytes.
const MAX_TOKEN_BYTES: usize = 16_000;
/// Reserved words that start a command. After a syntax error, CQP 3.4.15 runs what follows it.
const COMMANDS: [&str; 19] = [
    "cat", "count", "def", "define", "delete", "discard", "dump", "exit", "group", "info",
    "reduce", "save", "set", "show", "sleep", "sort", "source", "tabulate", "undump",
];

/// Text without comments that cannot end the command it is put in, hang CQP or make it exit.
/// It may end in semicolons, which `exec` drops.
#[derive(Clone, Debug, Default)]
pub struct Clause(Text);

impl Clause {
    /// The error is the cause.
    pub fn parse(text: &Text, role: Role) -> Checked<Self> {
        if text.bytes.len() > MAX_CLAUSE_BYTES {
            return Err(format!("longer than {MAX_CLAUSE_BYTES} bytes"));
        }
        refuse_if(text.bytes.contains(&0), "contains a NUL character")?;
        let mut pieces = Vec::new();
        for token in tokens(&text.bytes).filter(|token| token.kind != Kind::Comment) {
            check_token(&token)?;
            pieces.push(token.bytes);
        }
        let clause = Self(text.like(&pieces));
        // What is sent is checked as a whole: without its comments, it may split differently.
        clause.without_semicolons().check(role)?;
        Ok(clause)
    }

    pub fn text(&self) -> &Text {
        &self.0
    }

    /// Without trailing semicolons and the whitespace around them.
    pub fn without_semicolons(&self) -> Self {
        let text = &self.0;
        let end = text.len_without(|code| code == u32::from(b';') || text.is_space(code));
        if text.bytes[end..].contains(&b';') {
            Self(text.like(&[&text.bytes[..end]]))
        } else {
            self.clone()
        }
    }

    /// The tokens that CQP's parser sees.
    pub(super) fn words(&self) -> Vec<Token<'_>> {
        let all = tokens(&self.0.bytes);
        all.filter(|token| !token.is_blank()).collect()
    }

    pub fn is_blank(&self) -> bool {
        tokens(&self.0.bytes).all(|token| token.is_blank())
    }

    /// Whether the text may set anchors of its own: with `@`, or in ways that cannot be seen here.
    pub fn may_set_keyword(&self, any_anchor: bool) -> bool {
        let is_anchor =
            |pair: &[Token]| pair[0].is("@") && (any_anchor || pair[1].kind == Kind::Number);
        self.is_opaque() || self.words().windows(2).any(is_anchor)
    }

    /// False if the text uses what a script defines in CQP: macros, word lists or other results.
    pub fn is_self_contained(&self) -> bool {
        !self.0.bytes.iter().any(|byte| b"$/<".contains(byte))
            || !self.is_opaque() && !self.words().iter().any(|word| word.bytes[0] == b'$')
    }

    /// Whether it has a macro call, or a region `<<Name>>` with the anchors of another result.
    fn is_opaque(&self) -> bool {
        let words = self.words();
        words.iter().any(|word| word.kind == Kind::MacroCall)
            || words
                .windows(2)
                .any(|pair| pair[0].is("<") && pair[1].bytes[0] == b'<')
    }

    pub fn is_tab_query(&self) -> bool {
        self.words().first().is_some_and(|word| word.is("TAB"))
    }

    /// Whether it has a constraint `:CORPUS query`, which can fail without a message.
    pub fn has_alignment(&self) -> bool {
        self.words()
            .windows(3)
            .any(super::references::starts_alignment)
    }

    /// Whether CQP may drop or merge matches after it has stopped at the cut: those that are
    /// nested, by `expand`, a selector `show` or a subquery's `!`, or by an alignment.
    pub fn shrinks_after_cut(&self) -> bool {
        let words = self.words();
        self.may_lose_all_after_cut()
            || words.iter().any(|word| word.is("expand"))
            || words.last().is_some_and(|word| word.is("!"))
            || (words.windows(2))
                .any(|pair| pair[0].is("!") && (pair[1].is("cut") || pair[1].is("sort")))
            || self.may_vary_in_length()
    }

    /// Of nested matches one stays, but an alignment or a selector may drop each of them.
    pub(crate) fn may_lose_all_after_cut(&self) -> bool {
        self.has_alignment() || self.is_opaque() || self.words().iter().any(|word| word.is("show"))
    }

    fn may_vary_in_length(&self) -> bool {
        let mut depth = 0;
        let is_operator = |word: &Token| {
            depth += i32::from(word.is("[")) - i32::from(word.is("]"));
            depth == 0 && ["*", "+", "?", "{", "|"].iter().any(|sign| word.is(sign))
        };
        self.words().iter().any(is_operator)
    }

    /// The quoted strings, as CQP receives them.
    pub fn strings(&self) -> impl Iterator<Item = Text> {
        let strings = tokens(&self.0.bytes).filter(|token| token.kind == Kind::String);
        strings.map(|token| {
            let mut bytes = token.bytes.to_vec();
            bytes.dedup_by(|a, b| (*a, *b) == (b'\n', b'\n'));
            let spaces = bytes.iter_mut().filter(|byte| **byte == b'\n');
            spaces.for_each(|byte| *byte = b' ');
            self.0.like(&[&bytes])
        })
    }

    /// Checks the strings' lengths as `CWB::CQP` encodes them for a corpus that is not in UTF-8,
    /// where a character may become an escape such as `\x{1f600}`.
    pub fn check_escaped_length(&self) -> Checked {
        let width = |(code, _): (u32, &[u8])| if code > 0xff { 10 } else { 1 };
        let too_long = |text: Text| text.characters().map(width).sum::<usize>() > MAX_TOKEN_BYTES;
        refuse_if(
            self.strings().any(too_long),
            "a quoted string is too long for CQP in this corpus's encoding",
        )
    }

    fn check(&self, role: Role) -> Checked {
        tokens(&self.0.bytes).try_for_each(|token| check_token(&token))?;
        refuse_if(
            tokens(&self.0.bytes).any(|token| token.kind == Kind::Comment || token.is(";")),
            "only one command is allowed; a semicolon must be in quotes",
        )?;
        let words = self.words();
        refuse_if(
            words.iter().any(Token::is_stray_byte),
            "non-ASCII characters must be in quotes",
        )?;
        refuse_if(
            words.iter().any(|word| word.is("unlock")),
            "unlock is a command of its own",
        )?;
        // CQP 3.4.15 would print this end mark early, even after a syntax error.
        let ends_output = |word: &Token| self.0.bytes[word.span.start..].starts_with(b".EOL.");
        refuse_if(
            words.iter().any(ends_output),
            ".EOL. is a command of its own",
        )?;
        let is_command = |word: &Token| COMMANDS.iter().any(|command| word.is(command));
        refuse_if(
            role == Role::Unlocked && words.iter().any(is_command),
            "it has the name of a command outside quotes",
        )?;
        if let (Role::Query, Some(first)) = (role, words.first()) {
            // On the name of a result, a locked CQP gives up and reads the rest as a new command.
            let is_name = match first.kind {
                Kind::Word => !first.is("MU") && !first.is("TAB"),
                Kind::Marked => !b"<%$".contains(&first.bytes[0]) && !first.bytes.ends_with(b":"),
                // These expand to text that starts with one of their arguments.
                Kind::MacroCall => matches!(macro_call::name(first), b"unify" | b"undef"),
                _ => false,
            };
            refuse_if(is_name, "a query can't start with a bare word")?;
        }
        condition::check(&words, role)?;
        let mut calls = (0..words.len()).filter(|&at| words[at].kind == Kind::MacroCall);
        calls.try_for_each(|at| macro_call::check(&words[at..], role))?;
        match role {
            Role::Query => automaton::check(&self.0.bytes),
            Role::Unlocked => Ok(()),
        }
    }
}

fn check_token(token: &Token) -> Checked {
    match token.kind {
        Kind::StrayQuote => Err("a quoted string is not closed, or holds a carriage return".into()),
        _ if token.scanned > MAX_TOKEN_BYTES => Err(format!(
            "a quoted string or other token is longer than {MAX_TOKEN_BYTES} bytes"
        )),
        Kind::String => refuse_if(
            ends_in_escape(token.content()),
            "a quoted string ends in a backslash",
        ),
        Kind::Space => Ok(()),
        _ => refuse_if(token.bytes.len() > MAX_NAME_BYTES, "a name is too long"),
    }
}

fn ends_in_escape(content: &[u8]) -> bool {
    content.iter().rev().take_while(|&&b| b == b'\\').count() % 2 == 1
}
