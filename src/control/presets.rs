//! Colour matrices by name. They act on encoded values, as the compositor's blending does.

use crate::color::ColorMatrix;

pub const NAMES: &[&str] = &[
    "identity",
    "night-light",
    "grayscale",
    "invert",
    "protanopia",
    "deuteranopia",
    "tritanopia",
    "simulate-protanopia",
    "simulate-deuteranopia",
    "simulate-tritanopia",
];

/// What is seen without the red, the green or the blue cone: Machado, Oliveira and Fernandes (2009).
const SEEN_WITHOUT: [[[f32; 3]; 3]; 3] = [
    [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
    [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.303900]],
];

/// How much of what a missing cone loses is moved to each of the other two channels.
const SHIFTED: f32 = 0.7;

pub fn color_matrix(name: &str) -> Option<ColorMatrix> {
    let cone = |name| ["protanopia", "deuteranopia", "tritanopia"].iter().position(|known| *known == name);
    Some(match name {
        "identity" => ColorMatrix::IDENTITY,
        "night-light" => linear([[1.0, 0.0, 0.0], [0.0, 0.76, 0.0], [0.0, 0.0, 0.52]]),
        "grayscale" => linear([[0.2126, 0.7152, 0.0722]; 3]),
        "invert" => ColorMatrix(ColorMatrix::IDENTITY.0.map(|[r, g, b, _]| [-r, -g, -b, 1.0])),
        _ => match name.strip_prefix("simulate-") {
            Some(name) => linear(SEEN_WITHOUT[cone(name)?]),
            None => correction(cone(name)?),
        },
    })
}

fn linear(rows: [[f32; 3]; 3]) -> ColorMatrix {
    ColorMatrix(rows.map(|[red, green, blue]| [red, green, blue, 0.0]))
}

fn correction(cone: usize) -> ColorMatrix {
    let whole = |row: usize, column: usize| ColorMatrix::IDENTITY.0[row][column];
    let lost = |row: usize, column: usize| whole(row, column) - SEEN_WITHOUT[cone][row][column];
    let gained =
        |row, column| if row == cone { 0.0 } else { lost(row, column) + SHIFTED * lost(cone, column) };
    linear(std::array::from_fn(|row| std::array::from_fn(|column| whole(row, column) + gained(row, column))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::color::Color;

    fn distance(a: Color, b: Color) -> f32 {
        a.0.iter().zip(b.0).map(|(a, b)| (a - b) * (a - b)).sum::<f32>().sqrt()
    }

    #[test]
    fn every_name_has_a_matrix() {
        assert!(NAMES.iter().all(|name| color_matrix(name).is_some()));
    }

    #[test]
    fn a_correction_keeps_grey_and_parts_colours_that_look_alike() {
        let alike = [
            ("protanopia", [0.8, 0.35, 0.3, 1.0], [0.3, 0.42, 0.3, 1.0]),
            ("deuteranopia", [0.8, 0.3, 0.3, 1.0], [0.3, 0.51, 0.3, 1.0]),
            ("tritanopia", [0.4, 0.4, 0.8, 1.0], [0.35, 0.53, 0.3, 1.0]),
        ];
        for (name, a, b) in alike {
            let (fix, eye) =
                (color_matrix(name).unwrap(), color_matrix(&format!("simulate-{name}")).unwrap());
            let apart = |first: ColorMatrix| {
                distance(eye.apply(first.apply(Color(a))), eye.apply(first.apply(Color(b))))
            };
            assert!(apart(fix) > 2.0 * apart(ColorMatrix::IDENTITY), "{name}");
            let grey = Color([0.5, 0.5, 0.5, 1.0]);
            assert!(distance(fix.apply(grey), grey) < 0.001, "{name}");
        }
    }
}
