use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` explore further.
pub fn seeded(cases: u32) -> Config {
    let given = |name| std::env::var_os(name).is_some();
    let config = Config::default();
    Config {
        cases: if given("PROPTEST_CASES") {
            config.cases
        } else {
            cases
        },
        rng_seed: if given("PROPTEST_RNG_SEED") {
            config.rng_seed
        } else {
            RngSeed::Fixed(1)
        },
        failure_persistence: None,
        ..config
    }
}
