//! Reads the manual's pages, and compares the output that they show with a real one.

use std::collections::VecDeque;

/// The blocks of `page` in one language, in their order.
pub fn blocks<'a>(page: &'a str, language: &str) -> VecDeque<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Whether `output` has each line of `shown`, in that order. `...` stands for any text.
pub fn has(output: &str, shown: &str) -> bool {
    let output = without_figures(output);
    let mut parts = shown.lines().flat_map(|line| line.split("...")).map(without_figures);
    parts.try_fold(&*output, |rest, part| Some(rest.split_once(&part)?.1)).is_some()
}

/// On one line, and with a mark for each figure that differs between runs. Lines of source keep theirs.
fn without_figures(text: &str) -> String {
    let is_figure =
        |word: &str| word.contains(|it: char| it.is_ascii_digit()) && !word.contains(".rs:");
    let words = text.split_whitespace().map(|word| if is_figure(word) { "#" } else { word });
    Vec::from_iter(words).join(" ")
}
