//! Parsing and sampling.

use lean_protocol::Operation;
use lean_sim::{Law, Timing};
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

fn samples(law: &str) -> Vec<f64> {
    let (law, mut rng) = (law.parse::<Law>().unwrap(), Xoshiro256PlusPlus::seed_from_u64(1));
    (0..100_000).map(|_| law.sample(&mut rng)).collect()
}

#[test]
fn each_law_has_its_mean_variance_and_range() {
    for (law, mean, variance, range) in [
        ("none", 0.0, 0.0, 0.0..=0.0),
        ("normal", 1.0, 0.04, 0.0..=2.0),
        ("normal:1:1", 1.0, 0.2911, 0.0..=2.0),
        ("two-point", 1.0, 1.0 / 9.0, 2.0 / 3.0..=4.0 / 3.0),
        ("shifted-exp", 1.0, 0.25, 0.5..=f64::MAX),
        ("shifted-exp:3:2", 5.0, 4.0, 3.0..=f64::MAX),
        ("geometric", 2.0, 2.0, 1.0..=f64::MAX),
        ("geometric:0.2", 5.0, 20.0, 1.0..=f64::MAX),
        ("geometric:1", 1.0, 0.0, 1.0..=1.0),
        ("uniform", 1.0, 1.0 / 3.0, 0.0..=2.0),
        ("uniform:2:5", 3.5, 0.75, 2.0..=5.0),
        ("exp", 1.0, 1.0, 0.0..=f64::MAX),
        ("exp:3", 3.0, 9.0, 0.0..=f64::MAX),
        ("heavy-tail:3", 133.0, 47_913.0, 2.0..=512.0),
    ] {
        let samples = samples(law);
        let average = |term: &dyn Fn(f64) -> f64| {
            samples.iter().map(|&sample| term(sample)).sum::<f64>() / samples.len() as f64
        };
        let near = |seen: f64, expected: f64| (seen - expected).abs() <= 0.03 * expected;
        assert_eq!(law.parse::<Law>().unwrap().mean(), mean, "{law}");
        assert!(near(average(&|x| x), mean), "{law}");
        assert!(near(average(&|x| (x - mean).powi(2)), variance), "{law}");
        assert!(samples.iter().all(|sample| range.contains(sample)), "{law}");
    }
}

#[test]
fn the_heavy_tail_halves_from_one_value_to_the_next() {
    let samples = samples("heavy-tail");
    for k in 1..=6 {
        let seen = samples.iter().filter(|&&sample| sample == 2f64.powi(k * k)).count() as f64;
        let expected = samples.len() as f64 / 2f64.powi(k);
        assert!((seen - expected).abs() < 4.0 * expected.sqrt(), "k = {k}: {seen}");
    }
}

#[test]
fn a_law_prints_as_a_text_that_parses_back() {
    for (given, printed) in [
        ("none", "none"),
        ("normal:1:0.2", "normal"),
        ("normal:2", "normal:2:0.2"),
        ("two-point:4/6:4/3", "two-point"),
        ("two-point:1/7:0.000001", "two-point:1/7:0.000001"),
        ("uniform:0.1:99999.999999", "uniform:0.1:99999.999999"),
        ("heavy-tail:4", "heavy-tail:4"),
    ] {
        let law: Law = given.parse().unwrap();
        assert_eq!(law.to_string(), printed);
        assert_eq!(printed.parse(), Ok(law));
    }
}

#[test]
fn a_bad_law_is_refused_with_its_cause() {
    for (text, cause) in [
        ("", "choose from none, normal"),
        ("gauss", "no noise law is called \"gauss\""),
        ("exp:1:2", "too many parameters (the form is exp:MEAN)"),
        ("exp:", "not a number"),
        ("exp:0", "above 0"),
        ("exp:-1", "not between"),
        ("exp:nan", "not between"),
        ("exp:1/0", "not between"),
        ("exp:1e-30", "too fine"),
        ("two-point:0.66666667", "too fine"),
        ("normal:1:11", "at most 10 times"),
        ("geometric:0", "P must be"),
        ("geometric:2", "P must be"),
        ("uniform:3", "LOW must not be above HIGH"),
        ("heavy-tail:32", "from 1 to 31"),
        ("heavy-tail:1.5", "whole number"),
    ] {
        let message = text.parse::<Law>().unwrap_err().to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

#[test]
fn timing_adds_the_adversary_to_each_operations_own_noise() {
    let timing = Timing {
        read: "uniform:1:1".parse().unwrap(),
        write: "uniform:5:5".parse().unwrap(),
        stagger: "0.25".parse().unwrap(),
        delay: "0.5".parse().unwrap(),
    };
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    assert_eq!(timing.start(6), 1.5);
    assert_eq!(timing.pause(Operation::ReadBehind, &mut rng), 1.5);
    assert_eq!(timing.pause(Operation::Write, &mut rng), 5.5);
}
