//! The list that the compute shaders follow: a header, then an entry for each band, then each band's spans.

use crate::geometry::{Point, Rect};

/// Rows in a band: the shaders' workgroup size.
const BAND: i32 = 8;
/// llvmpipe cuts an invocation short after 65,535 turns of its loops.
const MOST_TURNS: i32 = 60_000;

/// The length of the shaders' array.
pub(super) const MOST_ENTRIES: usize = 4096;
/// The list for a rectangle of this height has room to spare.
const STRIP: i32 = 4096;

pub(super) type Entry = [i32; 4];
/// The pitches of target and source, and the source's last pixel; then a stretch's scale and shift, as floats.
pub(super) type Header = [Entry; HEADER_LEN];
const HEADER_LEN: usize = 2;

/// A rectangle of the target, and the way from there to a blend's pixels in the source.
#[derive(Clone, Copy)]
pub(super) struct Patch {
    pub rect: Rect,
    pub offset: Point,
}

fn bands(rect: Rect) -> std::ops::RangeInclusive<i32> {
    rect.top / BAND..=(rect.bottom - 1) / BAND
}

/// A rectangle in parts that each fit a list.
pub(super) fn strips(rect: Rect) -> impl Iterator<Item = Rect> {
    let strip = move |top: i32| Rect { top, bottom: rect.bottom.min(top + STRIP), ..rect };
    (rect.top..rect.bottom).step_by(STRIP as usize).map(strip)
}

/// The most entries that a rectangle adds to a list, wherever it lies and even if it is alone there.
pub(super) fn most_entries(rect: Rect) -> usize {
    HEADER_LEN + 2 * (rect.size().height / BAND + 2) as usize
}

/// Takes as many patches from the front as one dispatch can do.
pub(super) fn take_dispatch<'a>(patches: &mut &'a [Patch]) -> Option<&'a [Patch]> {
    let mut turns = 0;
    let mut spans = 0;
    let mut all = Rect::default();
    let fitting = patches.iter().take_while(|patch| {
        turns += patch.rect.size().width / 4 + 5;
        spans += bands(patch.rect).count();
        all = all.enclose(patch.rect);
        turns <= MOST_TURNS && HEADER_LEN + bands(all).count() + spans <= MOST_ENTRIES
    });
    patches.split_off(..fitting.count().max(1))
}

/// Returns the number of workgroups, and the list. The pitch is in pixels.
pub(super) fn list(header: Header, patches: &[Patch], source_pitch: i32) -> (u32, Vec<Entry>) {
    let last_band = patches.iter().map(|patch| *bands(patch.rect).end()).max().unwrap_or(0);
    let mut next = vec![0; last_band as usize + 1];
    for band in patches.iter().flat_map(|patch| bands(patch.rect)) {
        next[band as usize] += 1;
    }
    let groups = next.iter().filter(|&&spans| spans != 0).count();

    let mut entries = header.to_vec();
    let mut end = (HEADER_LEN + groups) as i32;
    for (band, next) in (0..).zip(&mut next).filter(|(_, spans)| **spans != 0) {
        entries.push([end, end + *next, band * BAND, 0]);
        let span_count = *next;
        *next = end;
        end += span_count;
    }
    entries.resize(end as usize, Entry::default());
    for &Patch { rect, offset } in patches {
        for band in bands(rect) {
            let rows_above = |y: i32| (1 << (y - band * BAND).clamp(0, BAND)) - 1;
            let rows = rows_above(rect.bottom) & !rows_above(rect.top);
            let next = &mut next[band as usize];
            entries[*next as usize] = [rect.left, rect.right, rows, offset.y * source_pitch + offset.x];
            *next += 1;
        }
    }
    (groups as u32, entries)
}
