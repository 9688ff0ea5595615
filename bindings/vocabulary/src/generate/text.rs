//! Lays out generated text.

/// How many characters of a comment's text go on one line.
const WIDTH: usize = 100;

/// Wraps each line of `text`, and starts each resulting line with `mark`.
pub(super) fn comment(mark: &str, text: &str) -> String {
    let mut lines = Vec::new();
    for paragraph in text.lines().filter(|line| !line.trim().is_empty()) {
        let mut line = String::new();
        for word in paragraph.split_whitespace() {
            if line.len() + word.len() > WIDTH {
                let hanging = if paragraph.starts_with("- ") { "  " } else { "" };
                lines.push(std::mem::replace(&mut line, hanging.into()));
            }
            line = line + " " + word;
        }
        lines.push(line);
    }
    lines.iter().map(|line| format!("{mark}{line}\n")).collect()
}

/// A doc comment in Rust or Swift.
pub(super) fn doc(text: &str) -> String {
    comment("///", text)
}

/// `head {`, then the lines of `body` indented, then `}`.
pub(super) fn block(head: &str, body: &str) -> String {
    format!("{head} {{\n{}}}\n", indent(body.trim_end()))
}

pub(super) fn indent(text: &str) -> String {
    text.lines()
        .map(|line| if line.is_empty() { "\n".into() } else { format!("    {line}\n") })
        .collect()
}
