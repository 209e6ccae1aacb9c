//! Why a request has bypassed the cache, or its page was not stored.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Defines [`Cause`], with each one's counter and its line for the log. `{}` there is a name.
macro_rules! causes {
    ($($cause:ident $counter:literal $text:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum Cause { $($cause),* }

        impl Cause {
            pub const ALL: &[Self] = &[$(Self::$cause),*];

            /// `bypassed` or `not_stored`, a slash, and the name that `stats` shows.
            pub fn counter(self) -> &'static str {
                match self { $(Self::$cause => $counter),* }
            }

            fn text(self) -> &'static str {
                match self { $(Self::$cause => $text),* }
            }
        }
    };
}

causes! {
    Cookie "bypassed/cookie"
        "the request has the cookie {}. If that makes no difference, name it in -ignore_cookies"
    Login "bypassed/login" "the visitor is logged in, as {} shows"
    Method "bypassed/method" "the method is {}. A POST that only searches is cached with -post"
    Special "bypassed/request_header" "the request has {}, which only the script can honour"
    Body "bypassed/body" "only a POST may have a body, of known length, whole, and at most 64 KiB"
    Head "bypassed/head" "HEAD gets only a page that GET has stored"
    Variants "bypassed/variants"
        "the page has too many variants, and this one differs in {}. \
         If that makes no difference, name it in -ignore_variables"
    Setup "bypassed/setup"
        "the module has to be loaded first, by the script that the server starts, and not under \
         mod_perl or in a persistent process"
    Unusable "bypassed/fault" "the cache can't be used: see the warning"

    Unused "not_stored/no_cache_used" "the script used no cache. -always stores such a page too"
    Exit "not_stored/exit" "the script died, or did not end with status 0"
    Interrupted "not_stored/interrupted" "the visitor left, or a signal came"
    Failed "not_stored/failed_call"
        "a call of a cache or of CQP failed, or a `require`, or the cache can't follow what it used"
    Wrote "not_stored/side_effect"
        "the script changed or listed a cache, or asked it for a result that is gone"
    Changed "not_stored/changed"
        "its -ttl is 0, or something that it depends on has changed meanwhile or was not stored"
    Definitions "not_stored/definitions" "-definitions has to name the files of CQP's definitions"
    PerRequest "not_stored/per_request"
        "the script read {}, which differs on every request. \
         If that makes no difference, name it in -ignore_variables"
    Program "not_stored/child_process"
        "the script started a process, which may have read any variable, such as {}. \
         If it reads none, name HTTP_*, REMOTE_* and that one in -ignore_variables"
    Unwatched "not_stored/unwatched"
        "code that the cache could not watch may have read any variable, such as {}. \
         Load the page cache before it, and leave the environment untied"
    Post "not_stored/post" "the script has turned -post off"
    Session "not_stored/session" "the script used {}, which may belong to one visitor"
    Status "not_stored/status" "the status is not 200"
    Header "not_stored/response_header" "the response's header {} forbids it"
    Malformed "not_stored/malformed"
        "the response has no CGI header with a Content-Type, or its body is not as announced"
    Size "not_stored/size" "the response has more than 4 MiB"
    Stream "not_stored/stream" "the response is streamed, or is completed later"
    Full "not_stored/fault" "the cache is too small for it, or can't be written"
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reason {
    pub cause: Cause,
    /// That of a cookie, header or variable. Never a value.
    name: String,
}

impl Cause {
    pub(super) fn named(self, name: impl AsRef<[u8]>) -> Reason {
        let name = printable(name.as_ref());
        Reason { cause: self, name }
    }
}

impl From<Cause> for Reason {
    fn from(cause: Cause) -> Self {
        cause.named("")
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (outcome, name) = self.cause.counter().split_once('/').unwrap_or_default();
        let text = self.cause.text().replace("{}", &self.name);
        write!(f, "{} ({name}): {text}", outcome.replace('_', " "))
    }
}

/// Visitors choose names and paths, and must not write lines of their own to the log.
pub(super) fn printable(text: &[u8]) -> String {
    text[..text.len().min(200)].escape_ascii().to_string()
}
