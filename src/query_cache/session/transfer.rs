//! Has CQP load a result from a file, and save one to a file.

use std::path::Path;

use super::corpus_view::{CorpusView, Mismatch};
use super::{Session, data_directory};
use crate::cqp::{ResultName, Text};
use crate::query_cache::entry::DataFile;
use crate::settings::DataDir;
use crate::store::Dirs;
use crate::{Error, Result, Time};

/// Whether `data` names the registry directory in which CQP finds the corpus.
pub fn can_load(session: &Session, data: &DataFile) -> bool {
    let is_ours = |view: &CorpusView| data.registry().is_some_and(|registry| view.is_in(registry));
    session.is_double() || session.view().is_some_and(is_ours)
}

/// Whether it spells that directory otherwise. Loading it then opens the corpus a second time, and
/// results from before and after can't be joined.
pub fn has_other_spelling(session: &Session, data: &DataFile) -> bool {
    let own = session.state().map(|state| &state.registry[..]);
    data.registry() != own && can_load(session, data)
}

/// Returns the result's size as CQP prints it. `None` if CQP can't load it, which takes someone
/// who ignores pins.
pub async fn load(
    session: &Session<'_>,
    dirs: &Dirs,
    id: &ResultName,
    data: &DataFile,
) -> Result<Option<Text>> {
    let store = session.store;
    let elsewhere = session.state().filter(|_| !can_load(session, data));
    let registry = elsewhere.map(|state| state.registry.clone());
    session.process.known().has_relocated |= registry.is_some();
    session.directory().relocate(&id.to_string(), registry);
    let place = || {
        session
            .directory()
            .place(store, dirs, &id.to_string(), data, &|id| {
                spelling(session, id)
            })
    };
    let directory = match is_private(session).then(place) {
        Some(Ok(private)) => private,
        Some(Err(_)) if needs_copies(session) => return Ok(None),
        _ => data_directory::shared(store),
    };
    let command = if is_private(session) && !session.is_double() {
        // Round trips are most of a hit. In `shared` mode they stay as the original has them.
        let set = session.to_set_directory(&directory)?;
        set.like(&[
            &set.bytes,
            format!("; {}; size {id}", session.corpus).as_bytes(),
        ])
    } else {
        set_data_directory(session, &directory).await?;
        format!("size {id}").into()
    };
    let size = session
        .link
        .check(command)
        .await
        .output()
        .ok()
        .and_then(|mut lines| lines.pop());
    let matches = data.summary.as_ref().map(|summary| summary.matches);
    Ok(size.filter(|size| matches.is_none_or(|matches| matches == size.as_count())))
}

/// The file that CQP wrote, and the registry directory that its header should name.
pub type Saved = (DataFile, Option<Vec<u8>>);

/// Saves `result` under the reserved name `id`.
/// The error is [`Error::Cqp`] only if CQP does not have the result.
pub async fn save(
    session: &Session<'_>,
    dirs: &Dirs,
    result: &ResultName,
    id: &ResultName,
) -> Result<Result<Saved, Mismatch>> {
    let (store, name) = (session.store, id.to_string());
    let prepare = || {
        session
            .directory()
            .prepare(store, dirs, &name, &|id| spelling(session, id))
    };
    let private = is_private(session).then(prepare).transpose()?;
    let directory = private
        .as_ref()
        .map_or_else(|| data_directory::shared(store), |dir| dir.path().into());
    let was_file = has_file(session, result);
    set_data_directory(session, &directory).await?;
    session
        .link
        .exec(format!("{} = {result}", id.local()))
        .await?;
    let save = session.link.check(format!("save {name}")).await.output();
    save.map_err(|error| Error::Invalid(error.to_string()))?;

    // CQP reports nothing when the disk is full, so only the file can tell.
    let written = DataFile::read(private.as_ref().unwrap_or(&dirs.data), &name)?;
    let Some(view) = session.view() else {
        return Ok(Ok((written, None)));
    };
    let wrote_nothing = || {
        Error::Invalid(format!(
            "CQP wrote nothing to {}; is the disk full?",
            directory.display()
        ))
    };
    let registry = view
        .verify(written.registry().ok_or_else(wrote_nothing)?)
        .map(<[u8]>::to_vec);
    // Another CQP has just saved a result of this name, and that is what was copied.
    if !was_file && has_file(session, result) {
        return Ok(Err(Mismatch::Outdated));
    }
    Ok(registry.map(|registry| (written, Some(registry))))
}

/// Setting the data directory puts each file there in the place of the result of that name: of an
/// id that the script has reduced, say. Such a result gets a copy under a name of its own.
pub async fn copy_if_hidden(
    session: &Session<'_>,
    result: &ResultName,
) -> Result<Option<ResultName>> {
    if !has_file(session, result) {
        return Ok(None);
    }
    let (name, known) = (
        result.to_string(),
        session.link.check("show named").await.lines,
    );
    let mut fields = known
        .iter()
        .flat_map(|line| line.bytes.split(u8::is_ascii_whitespace));
    match fields.any(|field| field == name.as_bytes()) {
        true => session
            .keep_in_memory(result, crate::unique())
            .await
            .map(Some),
        false => Ok(None),
    }
}

fn has_file(session: &Session, result: &ResultName) -> bool {
    let name = result.to_string();
    let is_shared = |dirs: &Dirs| dirs.data.stat_of(&name).is_some();
    session.directory().has_file(&name)
        || session
            .store
            .dirs()
            .is_ok_and(|dirs| dirs.as_deref().is_some_and(is_shared))
}

fn reopened(session: &Session) -> Option<Time> {
    session.view()?.reopened()
}

fn spelling(session: &Session, id: &str) -> Option<Time> {
    let id = ResultName::parse(id.as_bytes())?;
    session.view()?.spelling_of(id.corpus())
}

/// A result's file has to name the registry as CQP has it: in its new spelling after a corpus was
/// reopened, and at this path if it was computed on a copy.
fn needs_copies(session: &Session) -> bool {
    reopened(session).is_some() || session.process.known().has_relocated
}

fn is_private(session: &Session) -> bool {
    session.store.settings.datadir == DataDir::Private || needs_copies(session)
}

/// Changing the directory deactivates the corpus, so this activates it again.
async fn set_data_directory(session: &Session<'_>, path: &Path) -> Result<()> {
    session.link.exec(session.to_set_directory(path)?).await?;
    session.activate().await
}
