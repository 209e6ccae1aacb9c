//! The variables that a page was built with. It is the answer to any request that has the same.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::request::Request;
use super::variables::{Class, NAMES};

/// Values may be secret, and are chosen by visitors, so a page keeps only a cryptographic hash.
type Digest = [u8; 16];

/// All of the server's variables, and those of the visitor that were read, even if they were unset.
#[derive(Serialize, Deserialize)]
pub(super) struct Variance<'a>(#[serde(borrow)] BTreeMap<&'a str, Option<Digest>>);

impl<'a> Variance<'a> {
    pub fn of(request: &'a Request, read: impl Iterator<Item = &'a str>) -> Self {
        let names = request.names(&[Class::Server]).chain(read);
        Self(names.map(|name| (name, digest(request, name))).collect())
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.0.keys().copied()
    }

    /// A variable in which the request differs from the one that the page was built for.
    pub fn difference(&self, request: &'a Request) -> Option<&'a str> {
        let changed = (self.0.iter()).rfind(|(name, then)| digest(request, name) != **then);
        let is_new = |name: &&str| !self.0.contains_key(name);
        (changed.map(|(name, _)| *name)).or_else(|| request.names(&[Class::Server]).find(is_new))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("memory takes any value")
    }
}

fn digest(request: &Request, name: &str) -> Option<Digest> {
    let hash = if name == NAMES {
        let names = Vec::from_iter(request.names(&[Class::Visitor, Class::Request]));
        blake3::hash(names.join("\0").as_bytes())
    } else {
        blake3::hash(request.get(name)?)
    };
    hash.as_bytes().first_chunk().copied()
}
