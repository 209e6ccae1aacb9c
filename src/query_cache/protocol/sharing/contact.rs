//! One request's use of the server, in which a failure is no more than a miss.

use crate::remote::{self, Address, Failure, Health, Server};
use crate::store::Store;
use crate::warning::warn;

pub struct Contact<'a> {
    store: &'a Store,
    address: &'a Address,
    pub health: Health,
    /// `None` once it has failed.
    server: Option<Server<'a>>,
    /// This request tries a server that has been slow, while the others still leave it alone.
    is_trial: bool,
}

impl<'a> Contact<'a> {
    /// `None` if there is no server, or this request has to do without it.
    pub fn new(store: &'a Store) -> Option<Self> {
        let address = store.settings.remote.as_ref()?;
        let health = Health::open(&store.make_dirs().ok()?.root).ok()?;
        let is_trial = health.is_paused();
        (!is_trial || health.admits_request()).then(|| Self {
            store,
            address,
            health,
            server: Some(Server::new(address)),
            is_trial,
        })
    }

    /// `None` after a failure, of this call or an earlier one.
    pub fn call<T>(&mut self, call: impl FnOnce(&mut Server) -> Result<T, Failure>) -> Option<T> {
        let server = self.server.as_mut()?;
        let outcome = call(server);
        // A server that refuses at once holds nobody up, and is used again as soon as it is back.
        if outcome.is_err() && server.has_been_slow() {
            self.health.pause();
        } else if std::mem::take(&mut self.is_trial) {
            self.health.resume();
        }
        let give_up = |failure| {
            self.server = None;
            self.report(&failure);
        };
        outcome.map_err(give_up).ok()
    }

    pub fn report(&self, failure: &Failure) {
        self.store.count_named(remote::FAILURES);
        if self.health.record_failure() {
            let address = self.address;
            warn(format_args!(
                "a result is not shared with other hosts through {address}: {failure}"
            ));
        }
    }
}
