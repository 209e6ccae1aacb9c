//! The entries last handed to a script, whose ids or paths have to stay usable.

use std::collections::VecDeque;

const KEPT: usize = 8;

/// The last eight names, oldest first, each with what keeps it usable.
pub struct Recent<T>(VecDeque<(String, T)>);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Recent<T> {
    /// Returns the name that has dropped out.
    pub fn keep(&mut self, name: &str, keeper: T) -> Option<String> {
        self.release(|kept, _| kept == name);
        self.0.push_back((name.to_owned(), keeper));
        let oldest = (self.0.len() > KEPT).then(|| self.0.pop_front())?;
        oldest.map(|(name, _)| name)
    }

    pub fn release(&mut self, is_released: impl Fn(&str, &T) -> bool) {
        self.0.retain(|(name, keeper)| !is_released(name, keeper));
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }
}
