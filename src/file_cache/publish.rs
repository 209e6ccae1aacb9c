//! Putting a new entry in place of the old one.

use std::time::Duration;

use super::Terms;
use super::dependencies::Dependencies;
use super::record::Header;
use super::stamps::{Slot, Stamps};
use super::{FileCache, Form, Kept, Key, Variant};
use crate::Result;
use crate::error::Context;
use crate::stat::Stat;
use crate::store::{Dir, Dirs, Entry, Pin, Writer};
use crate::warning::warn;

#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    Value(Form, &'a [u8]),
    /// A file in a directory of the cache, which is moved if it is stored.
    File(&'a Dir, &'a str, Stat),
}

pub(super) struct Publication<'a> {
    pub key: &'a Key,
    pub variant: Variant,
    pub terms: &'a Terms,
    pub dependencies: Dependencies,
    pub cost: Duration,
    /// For a computed value: it is stored only if the key was neither set nor removed meanwhile.
    pub key_token: Option<u64>,
    /// Whether the key's other entries, and those that used it, are stale now.
    pub is_change: bool,
}

impl FileCache {
    /// Says whether the entry was stored. If not, a changed key has no entry afterwards.
    pub(super) async fn publish(&self, new: Publication<'_>, content: Content<'_>) -> bool {
        let (key, is_change) = (new.key, new.is_change);
        let is_stored = self
            .try_publish(new, content)
            .await
            .unwrap_or_else(|fault| {
                warn(format_args!("the value is not cached: {fault}"));
                false
            });
        if is_change
            && !is_stored
            && let Err(fault) = self.remove(key).await
        {
            warn(format_args!("the old value is still cached: {fault}"));
        }
        is_stored
    }

    async fn try_publish(&self, new: Publication<'_>, content: Content<'_>) -> Result<bool> {
        let dirs = self.store.make_dirs()?;
        let stamps = Stamps::create(&dirs.root)?;
        let (now, limit) = (self.store.clock.now(), self.store.settings.limit());
        let (form, value, data) = match content {
            Content::Value(form, value) => (form, value, None),
            Content::File(_, _, stat) => (Form::File, &[][..], Some(stat)),
        };
        if value.len() as u64 > limit || !new.dependencies.hold(now, &stamps) {
            return Ok(false);
        }

        let name = new.key.name(new.variant);
        let corpus = new
            .dependencies
            .corpora()
            .next()
            .unwrap_or_default()
            .to_owned();
        let header = Header {
            name: name.clone(),
            label: new.key.label.clone(),
            form,
            was_set: new.key_token.is_none(),
            born: now,
            version: new.terms.version.clone(),
            stale: new.terms.stale,
            dependencies: new.dependencies,
            file: data.map(|stat| (stat.size, stat.modified)),
        };
        let index = self.store.new_file(&dirs)?;
        let written = header
            .write(index.file(), value)
            .and_then(|()| Stat::of(index.file()));
        let bytes = self.store.size_of(
            Some(&written.context("write", index.path())?),
            data.as_ref(),
        );
        if bytes > limit {
            return Ok(false);
        }

        let entry = Entry {
            name: name.clone(),
            corpus,
            bytes,
            cost: new.cost,
            ..Entry::default()
        };
        let slot = Slot::of_key(new.key);
        let stored = self.store.add(&dirs, entry, |writer| {
            if new
                .key_token
                .is_some_and(|token| !stamps.holds(slot, token))
            {
                return Ok(false);
            }
            // Before the change, in case the process dies in it; and after, for readers during it.
            let clear = || {
                if new.is_change {
                    stamps.clear(&dirs.root, slot)
                } else {
                    Ok(())
                }
            };
            clear()?;
            if new.is_change {
                remove_variants(writer, &dirs, new.key, Some(new.variant))?;
            }
            let dirs = writer.dirs_to_change();
            index.move_to(&dirs.index, &name)?;
            Pin::keep(index.file());
            match content {
                Content::File(dir, file, _) => {
                    dir.rename(file, &dirs.data, &name)?;
                    self.keep(
                        &name,
                        Kept::Pin(
                            index
                                .file()
                                .try_clone()
                                .context("keep open", index.path())?,
                        ),
                    );
                }
                Content::Value(..) => dirs.data.remove(&name)?,
            }
            clear().map(|()| true)
        });
        stored.await
    }
}

/// Says whether there were any.
pub(super) fn remove_variants(
    writer: &mut Writer,
    dirs: &Dirs,
    key: &Key,
    except: Option<Variant>,
) -> Result<bool> {
    let mut found = false;
    for variant in Variant::ALL
        .into_iter()
        .filter(|variant| Some(*variant) != except)
    {
        let name = key.name(variant);
        if dirs.index.stat_of(&name).is_some() {
            writer.remove(&name)?;
            found = true;
        }
    }
    Ok(found)
}
