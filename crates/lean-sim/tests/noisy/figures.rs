//! Against figures from a simulation written independently of this one.

use crate::{model, run};

/// Law, processes, trials, mean first round, its standard deviation, mean last round.
const REFERENCE: [(&str, u32, u32, f64, f64, f64); 18] = [
    ("exp", 2, 100_000, 2.875, 1.110, 2.928),
    ("exp", 16, 100_000, 3.422, 1.217, 3.478),
    ("exp", 256, 20_000, 3.883, 1.325, 3.940),
    ("geometric", 2, 100_000, 3.466, 1.593, 3.483),
    ("geometric", 16, 100_000, 4.614, 1.843, 4.627),
    ("geometric", 256, 20_000, 5.638, 1.853, 5.647),
    ("normal", 2, 100_000, 11.381, 8.566, 11.381),
    ("normal", 16, 100_000, 13.033, 8.521, 13.033),
    ("normal", 256, 20_000, 11.667, 6.414, 11.667),
    ("shifted-exp", 2, 100_000, 4.376, 2.367, 4.380),
    ("shifted-exp", 16, 100_000, 5.991, 2.736, 5.993),
    ("shifted-exp", 256, 20_000, 6.909, 2.573, 6.910),
    ("two-point", 2, 100_000, 6.045, 3.982, 6.045),
    ("two-point", 16, 100_000, 6.878, 3.915, 6.878),
    ("two-point", 256, 20_000, 7.146, 3.239, 7.146),
    ("uniform", 2, 100_000, 3.755, 1.880, 3.761),
    ("uniform", 16, 100_000, 3.974, 1.783, 3.979),
    ("uniform", 256, 20_000, 4.272, 1.721, 4.274),
];

#[test]
fn rounds_match_the_reference_within_four_standard_errors() {
    for (law, procs, their_trials, first, deviation, last) in REFERENCE {
        let trials = if procs > 16 { 2000 } else { 20_000 };
        let summary = run(model(law, procs), trials);
        let error = deviation * (1.0 / trials as f64 + 1.0 / f64::from(their_trials)).sqrt();
        for (ours, theirs) in [(summary.first_rounds, first), (summary.last_rounds, last)] {
            let ours = ours.mean().unwrap();
            assert!((ours - theirs).abs() < 4.0 * error, "{law}, {procs}: {ours}, not {theirs}");
        }
    }
}
