use std::process::Output;

use serde_json::Value;

use crate::support::compositor::{Sandbox, text};

const PERIOD: i64 = 16_600_000;
const PHASE: i64 = 5_000_000;

fn fit(contents: &[u8]) -> Output {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path().join("trace"), contents).unwrap();
    sandbox.run(&["vsync-fit", "--period", "16666667", "--json", "trace"])
}

/// A fast panel with skipped refreshes and 40 µs of jitter, one duplicate and one stray.
fn trace(first_refresh: i64) -> String {
    let time = |n: i64| (first_refresh + n) * PERIOD + PHASE + (n * 7919 % 81 - 40) * 1000;
    let times = (0..80).filter(|n| n % 7 != 3).map(time).chain([time(79) + 1000, time(79) + PERIOD / 2]);
    times.map(|time| format!("{time}\n")).collect()
}

#[test]
fn it_reports_period_phase_rejects_and_error() {
    // The second counts from 1970.
    for first_refresh in [0, 108_000_000_000] {
        let report: Value = serde_json::from_slice(&fit(trace(first_refresh).as_bytes()).stdout).unwrap();
        let number = |key: &str| report.pointer(key).and_then(Value::as_i64).unwrap();
        assert!((number("/period_ns") - PERIOD).abs() < 2000, "{report}");
        assert!((number("/next_vsync_ns") % PERIOD - PHASE).abs() < 40_000, "{report}");
        assert_eq!(number("/phase_ns"), number("/next_vsync_ns") % number("/period_ns"));
        assert_eq!((number("/samples"), number("/rejected")), (71, 2));
        assert!((10_000..80_000).contains(&number("/prediction_error_ns/p95")), "{report}");
    }
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let saved = format!("\u{feff}# a comment\n\n{}", trace(0)).replace('\n', " \r\n");
    let utf16: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let clean = fit(trace(0).as_bytes());
    assert!(clean.status.success() && fit(saved.as_bytes()) == clean && fit(&utf16) == clean);
}

#[test]
fn what_is_no_trace_is_refused_by_line() {
    for (contents, reason) in [
        ("1\n\n12.5\n", "line 3: \"12.5\""),
        ("1\n-5\n", "line 2"),
        ("", "at least two"),
        ("7", "at least two"),
    ] {
        let output = fit(contents.as_bytes());
        assert!(
            !output.status.success() && text(&output.stderr).contains(reason),
            "{}",
            text(&output.stderr)
        );
    }
}
