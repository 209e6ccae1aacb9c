//! Finds out which registry directory CQP was compiled with. No command prints it, but the header
//! of each saved result names it.

use std::io::BufReader;
use std::path::Path;

use super::Session;
use super::named_results::NamedResults;
use crate::corpus::path_of;
use crate::cqp::result_file::Header;

const NAME: &str = "CacheProbe";

/// `None` if CQP does not have the corpus, or no directory can be written.
pub async fn registry(session: &Session<'_>) -> Option<Vec<u8>> {
    let (link, corpus) = (session.link, session.corpus);
    if let Some(known) = session.process.known().built_in.get(corpus) {
        return Some(known.clone());
    }
    let active = session.active().await;
    link.check(corpus.as_str()).await.output().ok()?;
    let results = NamedResults::read(session).await;
    let mut found = None;
    for directory in session.store.work().temporaries() {
        found = save_empty_result(session, directory.dir().path()).await;
        if found.is_some() {
            break;
        }
    }
    results.restore(session).await;
    link.check(active).await;
    session
        .process
        .known()
        .built_in
        .insert(corpus.clone(), found.clone()?);
    found
}

/// Unlike a query, `undump` leaves `Last` alone.
async fn save_empty_result(session: &Session<'_>, directory: &Path) -> Option<Vec<u8>> {
    let (corpus, rows) = (session.corpus, directory.join("rows"));
    std::fs::write(&rows, "0\n").ok()?;
    let set = session.to_set_directory(directory).ok()?;
    let undump = session
        .with_path(&format!("; {corpus}; undump {NAME} < "), &rows)
        .ok()?;
    let save = format!("; save {NAME}; discard {NAME}");
    session
        .link
        .check(set.like(&[&set.bytes, &undump.bytes, save.as_bytes()]))
        .await;
    let file = std::fs::File::open(directory.join(format!("{corpus}:{NAME}"))).ok()?;
    Some(Header::read(&mut BufReader::new(file)).ok()??.registry)
}

/// CQP can be compiled with several directories. Setting one of them would lose the others' corpora.
pub async fn has_all_corpora(session: &Session<'_>, directory: &Path) -> bool {
    let shown = session.link.check("show corpora").await.lines;
    // With PrettyPrint on, names stand in columns, among headings in lower case.
    let words = shown
        .iter()
        .flat_map(|line| line.bytes.split(u8::is_ascii_whitespace));
    let mut others = words.filter(|word| {
        crate::cqp::CorpusName::parse(word).is_some() && *word != session.corpus.as_str().as_bytes()
    });
    others.all(|name| directory.join(path_of(&name.to_ascii_lowercase())).exists())
}
