use super::Frame;

const SECONDS: i32 = 20;
const TOP_MS: i32 = 30;

fn x(time: f64) -> f64 {
    50.0 + time / f64::from(SECONDS * 1000) * 730.0
}

fn y(duration: f64) -> f64 {
    290.0 - duration.min(TOP_MS.into()) / f64::from(TOP_MS) * 250.0
}

fn label(x: f64, y: f64, anchor: &str, colour: &str, text: impl std::fmt::Display) -> String {
    format!(r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}" fill="{colour}">{text}</text>"#)
}

pub fn svg(frames: &[Frame]) -> String {
    let (grey, blue, orange, red) = ("#555", "#1f6fd0", "#d9820b", "#d02030");
    let mut parts = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 320" font-family="sans-serif" font-size="13">"#.to_owned(),
        r#"<rect width="800" height="320" fill="white"/>"#.to_owned(),
        label(50.0, 22.0, "start", blue, "frame callback to glass"),
        label(230.0, 22.0, "start", orange, "the client's own work"),
        label(400.0, 22.0, "start", red, "late frame"),
    ];
    for ms in (0..=TOP_MS).step_by(5) {
        parts.push(format!(r##"<path d="M50 {:.0}H780" stroke="#ddd"/>"##, y(ms.into())));
        parts.push(label(45.0, y(ms.into()) + 4.0, "end", grey, format_args!("{ms} ms")));
    }
    for second in (0..=SECONDS).step_by(2) {
        parts.push(label(x(f64::from(second) * 1e3), 310.0, "middle", grey, format_args!("{second} s")));
    }
    let curve = |colour: &str, end: fn(&Frame) -> f64| {
        let points: Vec<_> = frames
            .iter()
            .map(|frame| format!("{:.1},{:.1}", x(frame.woke), y(end(frame) - frame.woke)))
            .collect();
        format!(
            r#"<polyline fill="none" stroke="{colour}" stroke-width="1.5" points="{}"/>"#,
            points.join(" ")
        )
    };
    parts.extend([curve(orange, |frame| frame.committed), curve(blue, |frame| frame.shown)]);
    for frame in frames.iter().filter(|frame| frame.late) {
        parts.push(format!(
            r#"<circle cx="{:.1}" cy="{:.1}" r="3.5" fill="{red}"/>"#,
            x(frame.woke),
            y(frame.shown - frame.woke)
        ));
    }
    parts.join("\n") + "\n</svg>\n"
}
