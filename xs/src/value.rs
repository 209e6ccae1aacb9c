//! Between Perl's scalars and Rust's values.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::mem::ManuallyDrop;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use cwb_cache::Result;
use cwb_cache::cqp::Text;
use cwb_cache::settings::Options;
use libperl_rs::{
    Av, IV, Perl, PerlInterpreter, SVf_IOK, SVf_NOK, SVf_POK, SVf_UTF8, SVs_TEMP, Sv, SvKind,
    perl_call, xs_sub,
};

// SAFETY: these are their signatures in `interpreter.c`. They need only the thread's context, which
// Perl sets before it runs any code.
#[allow(improper_ctypes, reason = "the pointer is only passed on")]
unsafe extern "C" {
    safe fn cwb_cache_interpreter() -> *mut PerlInterpreter;
    safe fn cwb_cache_new_list() -> *mut libperl_rs::AV;
}

/// Tells the interpreter that is calling from all others that are alive.
pub fn interpreter() -> usize {
    cwb_cache_interpreter().addr()
}

/// The interpreter that is calling.
///
/// `#[xs_sub]` can pass it as an argument, but then leaks two allocations on each call.
fn perl() -> &'static Perl {
    thread_local! {
        // Servers with a pool of interpreters run several in one thread.
        static KNOWN: RefCell<ManuallyDrop<Vec<(usize, &'static Perl)>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
    }
    let context = cwb_cache_interpreter();
    KNOWN.with_borrow_mut(|known| {
        if let Some((_, perl)) = known.iter().find(|(address, _)| *address == context.addr()) {
            return *perl;
        }
        // SAFETY: the wrapper is used only while an interpreter at this address is calling.
        // It is never dropped, which would destroy that interpreter.
        let perl = &*Box::leak(Box::new(unsafe { Perl::from_raw_unchecked(context) }));
        known.push((context.addr(), perl));
        perl
    })
}

/// What goes to Perl.
pub enum Value {
    Undef,
    Integer(i64),
    Number(f64),
    Word(&'static str),
    Text(Text),
    /// A cached value, which is copied only once, into its scalar.
    Record(Box<cwb_cache::file_cache::Record>),
    List(Vec<Value>),
    /// An object's number. It becomes a reference whose `DESTROY` drops the object.
    Handle(IV),
}

impl Value {
    pub fn bytes(bytes: impl Into<Vec<u8>>) -> Self {
        Self::Text(Text::from_bytes(bytes))
    }

    pub fn path(path: PathBuf) -> Self {
        Self::bytes(path.as_os_str().as_bytes())
    }

    /// A mortal scalar.
    pub fn into_sv(self) -> Sv {
        match self {
            Self::Undef => new_string(None, false),
            Self::Integer(number) => Sv::new_iv(perl(), number as IV),
            Self::Number(number) => Sv::new_nv(perl(), number as _),
            Self::Word(word) => new_string(Some(word.as_bytes()), false),
            Self::Text(text) => new_string(Some(&text.bytes), text.is_characters),
            Self::Record(record) => new_string(Some(record.value()), false),
            Self::List(values) => {
                // SAFETY: Perl has just made this mortal array.
                let list = unsafe { Av::from_raw_unchecked(cwb_cache_new_list()) };
                values
                    .into_iter()
                    .for_each(|value| list.push(perl(), value.into_sv()));
                Sv::from_raw(list.into_rv(perl()).as_ptr()).expect("Perl returns a reference")
            }
            Self::Handle(id) => {
                // Blessed here, so that no signal handler can die between its birth and its guard.
                let (handle, class) = (new_string(None, false), c"CWB::Web::Cache::Core::Handle");
                // SAFETY: `handle` is a new scalar, and `class` ends in NUL.
                perl_call!(
                    perl().as_ptr(),
                    Perl_sv_setref_iv(handle.as_ptr(), class.as_ptr(), id)
                );
                handle
            }
        }
    }
}

/// Undef for `None`.
fn new_string(bytes: Option<&[u8]>, is_characters: bool) -> Sv {
    let (start, length) =
        bytes.map_or((std::ptr::null(), 0), |bytes| (bytes.as_ptr(), bytes.len()));
    let flags = SVs_TEMP | if is_characters { SVf_UTF8 } else { 0 };
    // SAFETY: Perl copies `length` bytes from `start`, or makes undef if that is null.
    let scalar = perl_call!(
        perl().as_ptr(),
        Perl_newSVpvn_flags(start.cast(), length as _, flags)
    );
    Sv::from_raw(scalar).expect("Perl returns a scalar")
}

fn has_flag(scalar: Sv, flag: u32) -> bool {
    // SAFETY: an `Sv` points to a scalar that is alive for the length of the call.
    unsafe { (*scalar.as_ptr()).sv_flags & flag != 0 }
}

/// `None` for undef. A reference counts as undef, because its overloading could run Perl code.
pub fn optional_text(scalar: Sv) -> Option<Text> {
    // Tainted scalars have only the private flags, four bits up, before Perl 5.18.
    let defined = SVf_POK | SVf_IOK | SVf_NOK;
    has_flag(scalar, defined | defined << 4).then(|| Text {
        bytes: scalar.pv(perl()).to_vec(),
        is_characters: has_flag(scalar, SVf_UTF8),
    })
}

pub fn text(scalar: Sv) -> Text {
    optional_text(scalar).unwrap_or_default()
}

pub fn texts(list: &Av) -> Vec<Text> {
    let items = list.iter(perl());
    items
        .map(|item| item.map(text).unwrap_or_default())
        .collect()
}

/// A list of names and values.
pub fn pairs(list: &Av) -> impl Iterator<Item = (String, Text)> {
    let mut items = texts(list).into_iter();
    std::iter::from_fn(move || Some((items.next()?.to_string(), items.next()?)))
}

/// Perl, too, passes a string's internal bytes to the system.
pub fn path(text: &Text) -> PathBuf {
    OsStr::from_bytes(&text.bytes).into()
}

pub fn options(list: &Av) -> Result<Options> {
    let mut options = Options::default();
    for (key, value) in pairs(list) {
        options.set_argument(&key, &value.to_string())?;
    }
    Ok(options)
}

/// The number inside a handle.
pub fn handle_id(handle: Sv) -> Option<IV> {
    match handle.kind() {
        SvKind::Ref(id) if has_flag(id, SVf_IOK) => Some(id.iv(perl())),
        _ => None,
    }
}

/// What a plain scalar was made as, which Perl code can't tell: 0 a string or undef,
/// 1 an integer, 2 any other number.
#[xs_sub]
pub fn scalar_kind(scalar: Sv) -> IV {
    match [SVf_POK, SVf_IOK, SVf_NOK].map(|flag| has_flag(scalar, flag)) {
        [false, true, _] => 1,
        [false, false, true] => 2,
        _ => 0,
    }
}
