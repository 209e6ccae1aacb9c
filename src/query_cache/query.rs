//! `query`, from top to bottom.

use std::time::{Duration, Instant};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::call::{Call, as_count};
use super::identity::{Fit, Identity};
use super::load::{Loaded, Wanted};
use super::save::{NewEntry, Saved};
use super::{Arguments, QueryCache, Request};
use crate::cqp::{Link, ResultName, Text};
use crate::warning::warn;
use crate::{Error, Result};

/// How often a query is run while its corpus keeps changing.
const ATTEMPTS: u32 = 3;
/// The original leaves a copy of each result in CQP, named `PQ<hash>`. That is kept up for a
/// script's first misses, but not for the life of a worker, whose CQP would grow without end.
const COPIES_LEFT_IN_CQP: u32 = 32;

impl QueryCache {
    /// Returns the id of the query's result, which is then loaded in CQP.
    pub async fn query(&self, cqp: &Link, arguments: &Arguments) -> Result<ResultName> {
        let request = Request::parse(arguments, self.store.settings.megabytes)?;
        let mut call = Call::begin(self, cqp, request.stem.corpus()).await?;
        if call.options.encodes && !call.state.as_ref().is_some_and(|state| state.is_utf8) {
            request.check_escaped_lengths()?;
        }
        let is_misencoded = call.misencodes(&request, arguments);
        let identity = Identity::new(&request, &call.options, is_misencoded)?;

        // A hit waits for nobody.
        if let Some((hit, _)) = call.find(&request, &identity, Search::Quick).await? {
            return Ok(call.hand_out(hit));
        }

        // Of all who miss, one goes on. The others find its entry when their turn comes.
        let key = identity.key(&request, &call.options);
        let _turn = self.store.turn(&key, |_| false).await;
        for attempt in 1..=ATTEMPTS {
            call.look_at_corpus().await?;
            let start = match call.find(&request, &identity, Search::Thorough).await? {
                Some((hit, Fit::Exact)) => return Ok(call.hand_out(hit)),
                start => start,
            };
            let cost = call.compute(&request, start).await?;
            let new = NewEntry {
                stem: &request.stem,
                result: &request.stem,
                metadata: &identity.metadata,
                spelling: identity.spelling,
                cost,
            };
            let id = match call.save(&new).await? {
                Saved::As(id) => id,
                Saved::Outdated if call.is_real() => {
                    if attempt < ATTEMPTS {
                        call.reload().await?;
                    }
                    continue;
                }
                unsaved => {
                    if matches!(unsaved, Saved::Outdated) {
                        warn("the result is not cached: the corpus has changed; start a new CQP");
                    }
                    // The same request gets the same name, so that CQP holds one copy of it.
                    let tag = xxh3_64_with_seed(key.as_bytes(), call.fingerprint().unwrap_or(0));
                    call.keep_unsaved(&new, tag).await?
                }
            };
            self.store.note_miss(call.corpus.as_str());
            if self.misses.replace(self.misses.get().saturating_add(1)) >= COPIES_LEFT_IN_CQP {
                cqp.exec(format!("discard {}", request.stem)).await?;
            }
            return Ok(id);
        }
        Err(Error::Invalid(format!(
            "corpus {} keeps changing while the query runs.",
            call.corpus
        )))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Search {
    /// For an exact fit, in the catalogue as it is.
    Quick,
    /// For any fit, after the catalogue has caught up with the files.
    Thorough,
}

impl Call<'_> {
    /// `CWB::CQP` encodes for the corpus last given to `activate`, which may be another.
    /// Before that, it sends a string with wide characters as UTF-8.
    fn misencodes(&self, request: &Request, arguments: &Arguments) -> bool {
        let is_wide =
            |text: &&Text| text.is_characters && text.characters().any(|(code, _)| code > 0xff);
        self.state
            .as_ref()
            .is_some_and(|corpus| match &arguments.encoding.bytes[..] {
                [] => {
                    !corpus.is_utf8
                        && !self.options.encodes
                        && request.recorded().iter().any(is_wide)
                }
                name => name.starts_with(b"utf") != corpus.is_utf8,
            })
    }

    async fn find(
        &self,
        request: &Request,
        identity: &Identity,
        search: Search,
    ) -> Result<Option<(Loaded, Fit)>> {
        let Ok(Some(dirs)) = self.store.dirs() else {
            return Ok(None);
        };
        let prefix = format!("{}-", request.stem);
        let mut entries = match search {
            Search::Quick => self
                .store
                .read(&dirs, |catalogue| catalogue.starting_with(&prefix))
                .unwrap_or_default(),
            Search::Thorough => self.entries(&dirs, &prefix).await,
        };
        entries.retain(|entry| {
            entry
                .name
                .bytes()
                .skip(prefix.len())
                .all(|b| b.is_ascii_digit())
        });
        let wanted = Wanted {
            score: &|entry| {
                identity
                    .fit(entry)
                    .filter(|fit| *fit == Fit::Exact || search == Search::Thorough)
            },
            spelling: Some(identity.spelling),
        };
        self.load_best(&dirs, entries, &wanted).await
    }

    /// Leaves the result in CQP under the request's stem, and returns what it costs from scratch.
    async fn compute(&self, request: &Request, start: Option<(Loaded, Fit)>) -> Result<Duration> {
        let (cqp, name) = (self.cqp, request.stem.local());
        let began = Instant::now();
        self.activate().await?;
        match &start {
            Some((entry, _)) => drop(cqp.exec(format!("{name} = {}", entry.id)).await?),
            None if request.has_subquery => self.run_with_subquery(request).await?,
            None => drop(
                cqp.exec_query(request.query.sent.after(&format!("{name} = ")))
                    .await?,
            ),
        }

        let matches = as_count(&self.size(name).await?);
        if let Some(cut) = request
            .query
            .cut_afterwards
            .or(request.subquery.cut_afterwards)
            && matches > cut
        {
            cqp.exec(format!("cut {name} {cut}")).await?;
        }
        if matches > 0 {
            let fit = start.as_ref().map(|(_, fit)| *fit);
            let set_keyword = format!("set {name} keyword ");
            if fit == Some(Fit::OtherKeywords) {
                cqp.exec(format!("{set_keyword}NULL")).await?;
            }
            if fit != Some(Fit::Keywords) && !request.keyword().without_semicolons().is_blank() {
                cqp.exec(request.keyword().text().after(&set_keyword))
                    .await?;
            }
            // Without a clause, this restores corpus order.
            cqp.exec(request.sort().text().after(&format!("sort {name} ")))
                .await?;
        }
        Ok(began.elapsed() + start.map(|(entry, _)| entry.cost).unwrap_or_default())
    }

    async fn run_with_subquery(&self, request: &Request) -> Result<()> {
        let (cqp, name) = (self.cqp, request.stem.local());
        let first = format!("{name}-TEMP");
        cqp.exec_query(request.query.sent.after(&format!("{first} = ")))
            .await?;
        let outcome = if as_count(&self.size(&first).await?) > 0 {
            cqp.exec(first.as_str()).await?;
            let outcome = cqp
                .exec_query(request.subquery.sent.after(&format!("{name} = ")))
                .await;
            // Also after an error, or the script's next query would search the first result.
            self.activate().await?;
            outcome
        } else {
            cqp.exec(format!("{name} = {first}")).await
        };
        cqp.exec(format!("discard {first}")).await?;
        outcome.map(drop)
    }
}
