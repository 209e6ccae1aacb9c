//! Every public name of release 3.7, with its signature. The test is that this file compiles.
//!
//! A line that fails needs an alias in `src/compat`, and must not be changed here.

#![allow(unused, clippy::all, reason = "nothing here is run")]

use std::fs::File;
use std::future::Ready;
use std::io;
use std::iter::Empty;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::task::Poll;
use std::time::{Duration, Instant};

use cwb_cache::*;

/// The fields of a struct, or the variants of an enum.
macro_rules! shapes {
    ($($type:ty: $pattern:pat,)*) => {
        $(const _: fn($type) -> bool = |value| matches!(&value, $pattern);)*
    };
}

/// Calls each function with arguments of these types.
macro_rules! functions {
    ($($($name:ident)::+ ($($argument:ty),*) $(.$await:tt)? -> $output:ty;)*) => {
        $(const _: () = {
            async fn call() {
                let _: $output = $($name)::+($(any::<$argument>()),*)$(.$await)?;
            }
        };)*
    };
}

fn any<T>() -> T {
    unreachable!("nothing here is run")
}

#[rustfmt::skip]
mod in_root {
    use super::*;
    use cwb_cache::{Clock, Error, Result, Time, Verdict};
    shapes! {
        Error: Error::Io { action: _, path: _, source: _ } | Error::Catalogue(_) | Error::Busy(_) |
            Error::Config { path: _, line: _, cause: _ } | Error::Invalid(_) | Error::Refused {
            argument: _, cause: _ } | Error::Limit(_) | Error::Cqp(_) | Error::Name(_) |
            Error::Damaged { path: _, cause: _ },
        Time: Time(_),
        Verdict: Verdict::Sound | Verdict::Stale | Verdict::Damaged(_),
    }
    functions! {
        Clock::now(&Clock) -> Time;
        Clock::advance(&Clock, Duration) -> ();
        Time::now() -> Time;
        Time::since(Time, Time) -> Duration;
        Time::is_future(Time, Time) -> bool;
    }
}

#[rustfmt::skip]
mod in_corpus {
    use super::*;
    use cwb_cache::corpus::{CorpusState, Unknown, registry_directories};
    shapes! {
        CorpusState: CorpusState { registry, stat_fingerprint, changed, fingerprint, since, is_utf8,
            structures, .. },
        Unknown: Unknown::Missing | Unknown::Hidden(_) | Unknown::Variable(_),
    }
    functions! {
        CorpusState::find(&[u8], &cqp::CorpusName, &Path) -> Result<CorpusState, Unknown>;
        CorpusState::read(&[u8], &cqp::CorpusName, &Path) -> Option<CorpusState>;
        CorpusState::is_current(&CorpusState) -> bool;
        CorpusState::replaced(&CorpusState) -> Time;
        CorpusState::recall(&mut CorpusState, &store::Dir) -> ();
        CorpusState::recall_only(&mut CorpusState, &store::Dir) -> ();
        registry_directories(&[u8]) -> _;
    }
}

#[rustfmt::skip]
mod in_cqp {
    use super::*;
    use cwb_cache::cqp::{Clause, Command, Conversation, CorpusName, Cut, Evaluation, Limited, Link,
        MAX_CLAUSE_BYTES, Purpose, Registry, Reply, Response, ResultName, Role, SessionOptions,
        Step, Stopped, Text, Version, as_path, quote_path, value_in};
    shapes! {
        Command: Command { text, locked, .. },
        Evaluation: Evaluation { time_left, repair, .. },
        Limited: Limited { recorded, sent, cut_afterwards, cut, .. },
        Purpose: Purpose::Step | Purpose::Check | Purpose::Evaluation(_),
        Registry: Registry::Setting(_) | Registry::BuiltIn | Registry::NotTold,
        Response: Response { lines, messages, stopped, .. },
        Role: Role::Query | Role::Unlocked,
        SessionOptions: SessionOptions { registry, unusual, encodes, has_old_boundary, .. },
        Step<u8>: Step::Run(_, _) | Step::Waiting | Step::Done(_),
        Stopped: Stopped::Interrupted | Stopped::Ended,
        Text: Text { bytes, is_characters, .. },
    }
    functions! {
        Clause::parse(&Text, Role) -> Result<Clause, String>;
        Clause::text(&Clause) -> &Text;
        Clause::without_semicolons(&Clause) -> Clause;
        Clause::is_blank(&Clause) -> bool;
        Clause::may_set_keyword(&Clause, bool) -> bool;
        Clause::is_self_contained(&Clause) -> bool;
        Clause::is_tab_query(&Clause) -> bool;
        Clause::has_alignment(&Clause) -> bool;
        Clause::shrinks_after_cut(&Clause) -> bool;
        Clause::strings(&Clause) -> _;
        Clause::check_escaped_length(&Clause) -> Result<(), String>;
        Conversation::new(Link, Ready<u8>) -> Conversation<'_, u8>;
        Conversation::resume(&mut Conversation<'_, u8>, Option<Response>) -> Step<u8>;
        Conversation::finish(Conversation<'_, u8>, fn(Command, Purpose) -> Response) -> u8;
        CorpusName::parse(&[u8]) -> Option<CorpusName>;
        CorpusName::as_str(&CorpusName) -> &str;
        Cut::parse(&[u8]) -> Result<Cut, String>;
        Cut::apply(&Cut, &Clause) -> Limited;
        Limited::unlimited(Text) -> Limited;
        Link::exec(&Link, Text).await -> Result<Vec<Text>>;
        Link::check(&Link, Text).await -> Response;
        Link::send(&Link, Text, bool, Purpose).await -> Response;
        Response::output(Response) -> Result<Vec<Text>>;
        ResultName::parse(&[u8]) -> Option<ResultName>;
        ResultName::parse_stem(&[u8]) -> Option<ResultName>;
        ResultName::corpus(&ResultName) -> &CorpusName;
        ResultName::local(&ResultName) -> &str;
        SessionOptions::probe(Option<Version>) -> String;
        SessionOptions::parse(&Response, Option<Version>) -> Option<SessionOptions>;
        SessionOptions::command_to_set(&str, &str) -> Option<String>;
        Text::from_bytes(Vec<u8>) -> Text;
        Text::from_characters(&str) -> Text;
        Text::like(&Text, &[&[u8]]) -> Text;
        Text::after(&Text, &str) -> Text;
        Text::is_empty(&Text) -> bool;
        Text::as_count(&Text) -> u64;
        Text::characters(&Text) -> _;
        Text::is_space(&Text, u32) -> bool;
        Text::fold_spaces(&Text) -> Text;
        Text::len_without(&Text, fn(u32) -> bool) -> usize;
        Text::printed(&Text) -> Vec<u8>;
        Version::parse(&str) -> Option<Version>;
        Version::as_number(Version) -> u64;
        as_path(Text) -> Option<Vec<u8>>;
        quote_path(&[u8]) -> Result<Vec<u8>>;
        value_in(&Response, &str) -> Option<Text>;
    }
}

#[rustfmt::skip]
mod in_cqp_lexer {
    use super::*;
    use cwb_cache::cqp::lexer::{Kind, Token, tokens};
    shapes! {
        Kind: Kind::Space | Kind::Comment | Kind::String | Kind::StrayQuote | Kind::Word |
            Kind::Number | Kind::MacroCall | Kind::Marked | Kind::Symbol,
        Token<'_>: Token { kind, bytes, span, scanned, .. },
    }
    functions! {
        Token::is(&Token<'_>, &str) -> bool;
        Token::is_blank(&Token<'_>) -> bool;
        Token::is_stray_byte(&Token<'_>) -> bool;
        Token::content(&Token<'_>) -> &[u8];
        tokens(&[u8]) -> _;
    }
}

#[rustfmt::skip]
mod in_cqp_references {
    use super::*;
    use cwb_cache::cqp::references::{Call, Macro, Name, first_call, is_word_list, names};
    shapes! {
        Call: Call { name, arguments, span, .. },
        Name: Name::WordList(_) | Name::Region(_),
    }
    functions! {
        Macro::parse(&[u8]) -> Option<Macro>;
        Macro::has_argument(&Macro, &[u8]) -> bool;
        Macro::expand(&Macro, &[Vec<u8>]) -> Vec<u8>;
        first_call(&[u8]) -> Result<Option<Call>, &'static str>;
        is_word_list(&[u8]) -> bool;
        names(&[u8]) -> Result<Vec<Name>, &'static str>;
    }
}

#[rustfmt::skip]
mod in_cqp_result_file {
    use super::*;
    use cwb_cache::cqp::result_file::{Header, Summary, check, trailer};
    shapes! {
        Header: Header { registry, corpus, .. },
        Summary: Summary { header, matches, is_sorted, has_keywords, spelling, .. },
    }
    functions! {
        Header::read(&mut io::Empty) -> io::Result<Option<Header>>;
        Header::to_bytes(&Header) -> Vec<u8>;
        check(&mut io::Empty) -> io::Result<Option<Summary>>;
        trailer(u64) -> Vec<u8>;
    }
}

#[rustfmt::skip]
mod in_file_cache {
    use super::*;
    use cwb_cache::file_cache::{Begun, FileCache, Form, Header, Key, Note, OpenEntry, PageTicket,
        Record, Registry, Start, Terms, Ticket, Variant, Want, spoil_pages, tell_pages};
    shapes! {
        Begun: Begun::Hit(_) | Begun::HitAt(_) | Begun::Miss(_),
        FileCache: FileCache { store, .. },
        Form: Form::Bytes | Form::Characters | Form::Integer | Form::Data | Form::List | Form::File,
        Header: Header { name, label, form, was_set, born, version, stale, dependencies, file,
            file_checksum, .. },
        Note: Note::Used(_) | Note::Implied(_) | Note::Vouched,
        Record: Record { header, index, data, .. },
        Registry: Registry::Named(_) | Registry::BuiltInto(_),
        Start: Start { time, any_tag, .. },
        Terms: Terms { ttl, tags, files, corpus, version, stale, refresh, no_wait, is_page, .. },
        Variant: Variant::Plain | Variant::List | Variant::Output | Variant::OutputAndList,
        Want: Want::Any | Want::Computed(_) | Want::File,
    }
    functions! {
        FileCache::begin(&Rc<FileCache>, Key, Want, Terms).await -> Result<Begun>;
        FileCache::depend_on(&FileCache, &Terms) -> Result<()>;
        FileCache::open_entry(&Rc<FileCache>, &Key, &Terms).await -> Result<Option<OpenEntry>>;
        FileCache::open(&Path, settings::Options, store::Access) -> Result<Rc<FileCache>>;
        FileCache::get(&FileCache, &Key, &Terms).await -> Result<Option<Record>>;
        FileCache::set(&FileCache, &Key, Form, &[u8], &Terms).await -> Result<bool>;
        FileCache::remove(&FileCache, &Key).await -> Result<bool>;
        FileCache::invalidate(&FileCache, &[u8]) -> Result<()>;
        FileCache::invalidate_all(&FileCache, &store::Dirs) -> Result<()>;
        FileCache::sweep(&FileCache).await -> Result<Vec<store::Entry>>;
        FileCache::inspect(&FileCache, &store::Dirs, &str) -> Option<(Verdict, Option<Header>)>;
        Header::write(&Header, &File, &[u8]) -> io::Result<()>;
        Header::has_tag(&Header, &[u8]) -> bool;
        Header::uses_corpus(&Header, &str) -> bool;
        Key::new(&[u8]) -> Key;
        Key::with_label(&[u8], &[u8]) -> Key;
        Note::spoiled() -> Note;
        OpenEntry::reuse(&OpenEntry) -> bool;
        OpenEntry::stat(&OpenEntry) -> stat::Stat;
        OpenEntry::read_at(&OpenEntry, u64, u64) -> Result<Vec<u8>>;
        PageTicket::new(Box<Ticket>) -> PageTicket;
        PageTicket::note(&PageTicket, &Note) -> ();
        PageTicket::note_code(&PageTicket, &[PathBuf], Option<Time>) -> ();
        PageTicket::has_used_cache(&PageTicket) -> bool;
        PageTicket::is_spoiled(&PageTicket) -> bool;
        PageTicket::prepare(&PageTicket) -> ();
        PageTicket::pause(&mut PageTicket) -> ();
        PageTicket::resume(&mut PageTicket) -> ();
        PageTicket::withdraw(PageTicket) -> ();
        PageTicket::forward(PageTicket, Box<_>) -> Start;
        PageTicket::finish(PageTicket, &[u8], Option<Duration>).await -> ();
        Record::read(&store::Dirs, &str, (File, stat::Stat)) -> Option<Record>;
        Record::value(&Record) -> &[u8];
        Record::unload(&mut Record) -> u64;
        Record::load_file(&mut Record) -> io::Result<()>;
        Terms::parse(Empty<(String, Vec<u8>)>) -> Result<Terms>;
        Ticket::path(&Ticket) -> Option<PathBuf>;
        Ticket::finish_value(Ticket, Form, &[u8]).await -> ();
        Ticket::finish_file(Ticket).await -> Result<PathBuf>;
        spoil_pages() -> ();
        tell_pages(&Note) -> ();
    }
    fn constants() { let _ = (Variant::ALL,); }
}

#[rustfmt::skip]
mod in_page_cache {
    use super::*;
    use cwb_cache::page_cache::{Answer, Build, Head, MAX_PAGE_BYTES, Outcome, PageOptions, Request,
        Variables, look_up};
    shapes! {
        Answer: Answer { head, body, .. },
        Build: Build { ticket, .. },
        Outcome: Outcome::Hit(_) | Outcome::Miss(_) | Outcome::Bypass,
        PageOptions: PageOptions { cachedir, store, terms, definitions, ignored_cookies, post,
            always, .. },
        Request: Request { body, .. },
    }
    functions! {
        Build::finish(Build, &[u8]).await -> Option<Answer>;
        Head::split(&[u8]) -> Option<(Head<'_>, &[u8])>;
        Head::is_cacheable(&Head<'_>) -> bool;
        PageOptions::parse(Empty<(String, Vec<u8>)>) -> Result<PageOptions>;
        Request::admit(Variables, &PageOptions) -> Option<Request>;
        Request::body_length(&Request) -> usize;
        look_up(&Rc<file_cache::FileCache>, &PageOptions, Request).await -> Outcome;
    }
}

#[rustfmt::skip]
mod in_page_cache_cgi {
    use super::*;
    use cwb_cache::page_cache::cgi::{Begun, Exit, Miss, Relay, Script, begin, pass_on};
    shapes! {
        Begun: Begun::Hit | Begun::Miss(_) | Begun::Bypass,
        Exit: Exit::Status(_) | Exit::Signal(_),
    }
    functions! {
        Exit::repeat(Exit) -> ();
        Miss::into_relay(Miss, i32) -> Option<Relay>;
        Miss::into_script(Miss) -> Script;
        Relay::run(Relay).await -> Exit;
        Script::depend_on(&Script, &page_cache::PageOptions, bool) -> ();
        Script::end(&Script, &[PathBuf]) -> ();
        begin(&Path, page_cache::PageOptions, Vec<PathBuf>).await -> Begun;
        pass_on(&str) -> ();
    }
}

#[rustfmt::skip]
mod in_query_cache {
    use super::*;
    use cwb_cache::query_cache::{Answer, Arguments, Cqp, Inspection, Inspector, Metadata, Outcome,
        QueryCache, Recipe};
    shapes! {
        Answer: Answer { id, outcome, matches, is_stored, reached_cut, time, .. },
        Arguments: Arguments { corpus, query, subquery, keyword, sort, cut, timeout, version,
            encoding, .. },
        Cqp: Cqp { number, id, version, .. },
        Inspection: Inspection { metadata, verdict, matches, .. },
        Outcome: Outcome::Hit | Outcome::Resort | Outcome::Miss,
        QueryCache: QueryCache { store, .. },
        Recipe: Recipe { registry, arguments, setup, is_utf8, .. },
    }
    functions! {
        Inspection::recipe(&Inspection, &str) -> Result<Recipe, String>;
        Inspector::inspect(&mut Inspector, &store::Dirs, &store::Entry) ->
            Result<Option<Inspection>>;
        Metadata::new(&[cqp::Text]) -> Result<Metadata>;
        Metadata::of_entry(&store::Dirs, &str) -> Result<Metadata>;
        Metadata::as_bytes(&Metadata) -> &[u8];
        Metadata::lines(&Metadata) -> _;
        Metadata::line(&Metadata, usize) -> &[u8];
        Metadata::without_detail(&Metadata, &[u8]) -> Metadata;
        Metadata::matching_lines(&Metadata, &Metadata) -> usize;
        QueryCache::open(&Path, settings::Options, store::Access) -> Result<QueryCache>;
        QueryCache::with_cqp(QueryCache, Cqp) -> QueryCache;
        QueryCache::query(&QueryCache, &cqp::Link, &Arguments).await -> Result<Answer>;
        QueryCache::store(&QueryCache, &cqp::Link, &cqp::Text, &[cqp::Text]).await ->
            Result<cqp::ResultName>;
        QueryCache::retrieve(&QueryCache, &cqp::Link, &cqp::Text).await ->
            Result<Option<cqp::Text>>;
        QueryCache::retrieve_matching(&QueryCache, &cqp::Link, &cqp::Text, bool, &[cqp::Text]).await
            -> Result<Option<(cqp::ResultName, usize)>>;
        QueryCache::metadata(&QueryCache, &[u8]) -> Result<Metadata>;
        QueryCache::index_files(&QueryCache, &str) -> Result<Vec<String>>;
        QueryCache::sweep(&QueryCache, bool).await -> Result<()>;
    }
}

#[rustfmt::skip]
mod in_settings {
    use super::*;
    use cwb_cache::settings::{Amount, DataDir, Defaults, Limit, Options, Policy, Settings,
        decode_config, parse_config, seconds};
    shapes! {
        Amount: Amount::Megabytes(_) | Amount::Share(_),
        DataDir: DataDir::Shared | DataDir::Private,
        Defaults: Defaults { megabytes, policy, mode, .. },
        Limit<u8>: Limit::Off | Limit::At(_),
        Options: Options { megabytes, hours, datadir, policy, backoff, mode, lock_timeout, timeout,
            max_queries, min_free, .. },
        Policy: Policy::Lru | Policy::Cost,
        Settings: Settings { megabytes, hours, datadir, policy, backoff, mode, lock_timeout,
            timeout, max_queries, min_free, arguments, config, .. },
    }
    functions! {
        Amount::of(Amount, u64) -> u64;
        Limit::value(Limit<u8>) -> Option<u8>;
        Options::set(&mut Options, &str, &str) -> Result<(), String>;
        Settings::limit(&Settings) -> u64;
        Settings::max_idle(&Settings) -> Duration;
        decode_config(&[u8]) -> String;
        parse_config(&[u8], &Path) -> Result<Options>;
        seconds(f64) -> Duration;
    }
}

#[rustfmt::skip]
mod in_stat {
    use super::*;
    use cwb_cache::stat::{Stat};
    shapes! {
        Stat: Stat { device, inode, mode, links, user, group, size, blocks, modified, changed, .. },
    }
    functions! {
        Stat::of(File) -> io::Result<Stat>;
        Stat::at(&Path) -> Option<Stat>;
        Stat::link_at(&Path) -> Option<Stat>;
        Stat::kind(&Stat) -> rustix::fs::FileType;
        Stat::is_same_file(&Stat, &Stat) -> bool;
        Stat::disk_usage(&Stat) -> u64;
        Stat::fingerprint(&Stat) -> u64;
    }
}

#[rustfmt::skip]
mod in_store {
    use super::*;
    use cwb_cache::store::{Access, Batch, CONFIG, Catalogue, Claim, Counters, Dir, Dirs, Drift,
        Entry, Event, GAP, Kind, Note, OWN_DIRECTORIES, OWN_FILES, Partition, Pin, Place, Recent,
        Scratch, State, Store, Survey, Temporary, Turn, Writer, configured_size, number_of, touch};
    shapes! {
        Access: Access::Script | Access::Operator | Access::Rehearsal,
        Batch: Batch { removed, has_more, .. },
        Counters: Counters { hits, misses, saved, evictions, events, .. },
        Dirs: Dirs { root, index, data, .. },
        Drift: Drift { unlisted, vanished, resized, .. },
        Entry: Entry { name, corpus, bytes, born, used, hits, cost, rank, seal, pending, .. },
        Event: Event::TimedOut | Event::Refused | Event::TooLarge,
        Kind: Kind { subdirectory, is_entry, counts_index, touch_slack, defaults, .. },
        Note: Note::Unstored | Note::TimedOut(_),
        Partition: Partition { size, available, .. },
        Pin: Pin { file, stat, .. },
        Scratch: Scratch { dir, .. },
        State: State { bytes, stamp, inflation, draining, floor, highest, megabytes, hours, .. },
        Store: Store { settings, clock, .. },
        Survey: Survey { entries, counters, state, bytes_used, drift, .. },
        Temporary: Temporary::InCache(_) | Temporary::Elsewhere(_, _),
        Writer<'_>: Writer { catalogue, state, dirs, now, .. },
    }
    functions! {
        Catalogue::get(Catalogue<'_>, &str) -> Result<Option<Entry>>;
        Catalogue::starting_with(Catalogue<'_>, &str) -> Result<Vec<Entry>>;
        Catalogue::counters(Catalogue<'_>) -> Result<Vec<(String, Counters)>>;
        Claim::file(&Claim) -> &File;
        Claim::path(&Claim) -> PathBuf;
        Claim::move_to(&Claim, &Dir, &str) -> Result<()>;
        Claim::is_held(&Claim) -> bool;
        Dir::open(&Path, Option<u32>) -> Result<Option<Dir>>;
        Dir::create(&Path, Option<u32>) -> Result<Dir>;
        Dir::try_clone(&Dir) -> Result<Dir>;
        Dir::path(&Dir) -> &Path;
        Dir::path_of(&Dir, &str) -> PathBuf;
        Dir::stat(&Dir) -> Result<stat::Stat>;
        Dir::stat_of(&Dir, &str) -> Option<stat::Stat>;
        Dir::child(&Dir, &str) -> Result<Option<Dir>>;
        Dir::create_child(&Dir, &str) -> Result<Dir>;
        Dir::apply_mode(&Dir) -> ();
        Dir::read(&Dir, &str) -> Result<Option<(File, stat::Stat)>>;
        Dir::read_operators(&Dir, &str) -> Result<Option<(File, stat::Stat)>>;
        Dir::open_to_lock(&Dir, &str) -> Result<Option<(File, stat::Stat)>>;
        Dir::create_file(&Dir, &str) -> Result<Option<File>>;
        Dir::adopt(&Dir, File) -> ();
        Dir::replace_file(&Dir, &str) -> Result<File>;
        Dir::is_planted(&Dir, &str) -> bool;
        Dir::open_or_create(&Dir, &str) -> Result<(File, stat::Stat)>;
        Dir::remove(&Dir, &str) -> Result<()>;
        Dir::rename(&Dir, &str, &Dir, &str) -> Result<()>;
        Dir::link(&Dir, &str, &Dir) -> Result<()>;
        Dir::names(&Dir) -> Result<Vec<String>>;
        Event::name(Event) -> &'static str;
        Partition::of(&Path) -> Option<Partition>;
        Pin::take(&Dirs, &str) -> Result<Option<Pin>>;
        Place::evaluate_in(&Place, Option<u32>) -> ();
        Recent::keep(&mut Recent<u8>, &str, u8) -> Option<String>;
        Recent::release(&mut Recent<u8>, fn(&str, &u8) -> bool) -> ();
        Recent::names(&Recent<u8>) -> _;
        Scratch::is_own(&Scratch) -> bool;
        Scratch::is_held(&Scratch) -> bool;
        Store::read(&Store, &Dirs, fn(Catalogue<'_>) -> Result<u8>) -> Option<u8>;
        Store::write(&Store, &Dirs, fn(&mut Writer<'_>) -> Result<u8>).await -> Result<u8>;
        Store::keep_fresh(&Store, &File, &stat::Stat) -> ();
        Store::dirs(&Store) -> Result<Option<Rc<Dirs>>>;
        Store::dirs_to_look_up(&Store) -> Result<Option<Rc<Dirs>>>;
        Store::make_dirs(&Store) -> Result<Rc<Dirs>>;
        Store::leave_note(&Store, &str, Note) -> Option<()>;
        Store::read_note(&Store, &str) -> Option<Note>;
        Store::place(&Store, Instant).await -> Option<Place>;
        Store::shortage(&Store, &Dirs, u64) -> Option<Error>;
        Store::make_room(&Store, &Dirs, u64).await -> bool;
        Store::require_room(&Store, &Dirs, u64).await -> Result<()>;
        Store::turn_unless(&Store, &str, fn(_) -> bool).await -> Option<Turn>;
        Store::turn(&Store, &str, fn(Duration) -> bool).await -> Option<Turn>;
        Store::turn_held_for(&Store, &Dirs, &str) -> Option<Duration>;
        Store::sweep(&Store, &Dirs).await -> Result<Vec<Entry>>;
        Store::drain(&Store, &Dirs).await -> Result<Vec<Entry>>;
        Store::leftovers(&Store, &Dirs) -> Result<Vec<String>>;
        Store::survey(&Store, &Dirs).await -> Result<Survey>;
        Store::check_catalogue(&Store, &Dirs).await -> Result<Option<String>>;
        Store::new_file(&Store, &Dirs) -> Result<Claim>;
        Store::new_scratch(&Store, &Dirs) -> Result<Scratch>;
        Store::open(&'static Kind, &Path, settings::Options, Access) -> Result<Store>;
        Store::defaults(&Store) -> settings::Defaults;
        Store::path(&Store) -> PathBuf;
        Store::size_of(&Store, Option<&stat::Stat>, Option<&stat::Stat>) -> u64;
        Store::has_expired(&Store, &stat::Stat) -> bool;
        Store::touch(&Store, &File, &stat::Stat) -> ();
        Store::note_hits(&Store, &str, u64, Option<Vec<u8>>) -> ();
        Store::note_miss(&Store, &str) -> ();
        Store::note_event(&Store, &str, Event) -> ();
        Store::add(&Store, &Dirs, fn(&mut Writer<'_>) -> Result<Option<Entry>>).await ->
            Result<bool>;
        Temporary::in_cache(&Store) -> Result<Temporary>;
        Temporary::elsewhere() -> Result<Temporary>;
        Temporary::candidates(&Store) -> _;
        Temporary::dir(&Temporary) -> &Dir;
        Turn::evaluate_in(&Turn, Option<u32>) -> ();
        Turn::is_lost(&Turn) -> bool;
        Writer::bytes_used(&Writer<'_>) -> u64;
        Writer::evict(&mut Writer<'_>) -> Result<Batch>;
        Writer::expire(&mut Writer<'_>) -> Result<Batch>;
        Writer::rescan(&mut Writer<'_>) -> Result<Drift>;
        Writer::reserve(&mut Writer<'_>, &str, &str) -> Result<_>;
        Writer::dirs_to_change(&mut Writer<'_>) -> &Dirs;
        Writer::add(&mut Writer<'_>, Entry) -> Result<()>;
        Writer::credit(&mut Writer<'_>, &str, u64) -> Result<()>;
        Writer::remove_unless_in_use(&mut Writer<'_>, &str) -> Result<bool>;
        Writer::remove(&mut Writer<'_>, &str) -> Result<()>;
        Writer::withdraw(&mut Writer<'_>, &str) -> Result<()>;
        Writer::remove_abandoned(&mut Writer<'_>) -> Result<Vec<Entry>>;
        configured_size(&Path) -> Result<Option<f64>>;
        number_of(&str) -> u64;
        touch(File, Time) -> ();
    }
    fn constants() { let _ = (Event::ALL,); }
}

#[rustfmt::skip]
mod in_task {
    use super::*;
    use cwb_cache::task::{finish, resume};
    functions! {
        finish(Ready<u8>) -> u8;
        resume(std::pin::Pin<&mut Ready<u8>>) -> Poll<u8>;
    }
}

#[rustfmt::skip]
mod in_uses {
    use super::*;
    use cwb_cache::uses::{Use, listen};
    shapes! {
        Use: Use::Corpus { registry: _, name: _, base: _, stat_fingerprint: _ } | Use::Entry { id:
            _, index: _ } | Use::Unstored { id: _ } | Use::DefaultCut { cachedir: _, megabytes: _ }
            | Use::Definitions | Use::Unchecked | Use::Store,
    }
    functions! {
        listen(Option<fn(Use)>) -> ();
    }
}

#[rustfmt::skip]
mod in_warning {
    use super::*;
    use cwb_cache::warning::{take};
    functions! {
        take() -> Vec<String>;
    }
}
