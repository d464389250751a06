//! Fitting text into a number of columns.

use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

/// The longest run of `graphemes` that fits in `width` columns, in bytes.
fn fitting<'a>(graphemes: impl Iterator<Item = &'a str>, width: usize) -> usize {
    let mut used = 0;
    let fits = |grapheme: &&str| {
        used += grapheme.width();
        used <= width
    };
    graphemes.take_while(fits).map(str::len).sum()
}

/// Cuts the end off `text` if it is wider than `width`.
pub(crate) fn keep_start(text: &str, width: usize) -> String {
    match width {
        _ if text.width() <= width => text.to_owned(),
        0 => String::new(),
        _ => format!("{}…", &text[..fitting(text.graphemes(true), width - 1)]),
    }
}

/// Cuts the start off `text` if it is wider than `width`: a path ends in what matters.
pub(crate) fn keep_end(text: &str, width: usize) -> String {
    match width {
        _ if text.width() <= width => text.to_owned(),
        0 => String::new(),
        _ => format!("…{}", &text[text.len() - fitting(text.graphemes(true).rev(), width - 1)..]),
    }
}

/// A function's path and its ever shorter ends, such as `a::T<b::U>::f`, `T<b::U>::f` and `f`.
fn path_ends(function: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let ends = function.char_indices().filter_map(move |(index, character)| {
        match character {
            '<' => depth += 1,
            '>' => depth -= 1,
            _ => {}
        }
        function[index..].strip_prefix("::").filter(|_| depth <= 0)
    });
    [function].into_iter().chain(ends)
}

/// As much of a function's path as fits, in whole segments.
pub(crate) fn keep_path_end(function: &str, width: usize) -> String {
    path_ends(function)
        .find(|end| end.width() <= width)
        .map_or_else(|| keep_end(function, width), String::from)
}

/// Breaks `text` into lines of at most `width` columns, at spaces where it can.
pub(crate) fn wrap(mut text: &str, width: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    while let Some(first) = text.graphemes(true).next() {
        let mut end = fitting(text.graphemes(true), width).max(first.len());
        if end < text.len() && !text[end..].starts_with(' ') {
            end = text[..end].rfind(' ').filter(|&space| space > 0).unwrap_or(end);
        }
        lines.push(text[..end].trim_end());
        text = text[end..].trim_start_matches(' ');
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cutting_counts_columns_and_not_bytes() {
        assert_eq!(keep_start("注文データ", 6), "注文…");
        assert_eq!(keep_end("src/orders.rs:41", 13), "…orders.rs:41");
        assert_eq!(keep_end("short", 5), "short");
        assert_eq!(keep_start("any", 0), "");
    }

    #[test]
    fn a_function_is_shortened_by_whole_segments() {
        let shortened =
            [40, 24, 8, 2].map(|width| keep_path_end("shop::db::Store<pg::Db>::pay", width));
        assert_eq!(
            shortened,
            ["shop::db::Store<pg::Db>::pay", "db::Store<pg::Db>::pay", "pay", "…y"]
        );
    }

    #[test]
    fn wrapping_prefers_spaces_and_loses_nothing() {
        assert_eq!(wrap("the pool is dry", 8), ["the pool", "is dry"]);
        assert_eq!(wrap("a/very/long/path x", 7), ["a/very/", "long/pa", "th x"]);
        assert_eq!(wrap("注文", 1), ["注", "文"]);
    }
}
