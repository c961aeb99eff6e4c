//! Repairs the variations in hand-written RON that have only one possible meaning, before the text is parsed.
//!
//! No line is added or removed, so the line numbers in errors match the original file.

use unicode_normalization::UnicodeNormalization;

/// The class of a token.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A run of ASCII letters, digits and underscores.
    Word,
    /// A string literal, with its quotation marks.
    Text,
    /// A comment, or one character of white space.
    Blank,
    /// Any other single character.
    Sign,
}

/// Splits text into tokens that together cover all of it. An unterminated string or comment runs to the end.
fn tokens(mut rest: &str) -> impl Iterator<Item = (Kind, &str)> {
    let is_word_char = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    std::iter::from_fn(move || {
        let (first, mut is_escaped) = (rest.chars().next()?, true);
        let closes = |letter: char| {
            let was_escaped = std::mem::replace(&mut is_escaped, false);
            is_escaped = letter == '\\' && !was_escaped;
            letter == '"' && !was_escaped
        };
        let (kind, end) = match first {
            '"' => (Kind::Text, rest.find(closes).map(|end| end + 1)),
            'r' if rest.starts_with("r\"") => (Kind::Text, rest[2..].find('"').map(|end| end + 3)),
            'r' if rest.starts_with("r#\"") => (Kind::Text, rest[3..].find("\"#").map(|end| end + 5)),
            '/' if rest.starts_with("//") => (Kind::Blank, rest.find('\n')),
            '/' if rest.starts_with("/*") => (Kind::Blank, rest[2..].find("*/").map(|end| end + 4)),
            _ if is_word_char(first) => (Kind::Word, rest.find(|letter| !is_word_char(letter))),
            _ => (if first.is_whitespace() { Kind::Blank } else { Kind::Sign }, Some(first.len_utf8())),
        };
        let token;
        (token, rest) = rest.split_at(end.unwrap_or(rest.len()));
        Some((kind, token))
    })
}

/// Puts field names and booleans in lower case, turns the backslashes in paths into slashes, and puts other strings in
/// Unicode normal form C. It also replaces line endings, no-break spaces and minus signs with their plain forms.
pub(super) fn tidy(text: &str) -> String {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let (mut output, mut last_word, mut follows_word) = (String::with_capacity(text.len()), 0..0, false);
    for (kind, token) in tokens(&text) {
        let start = output.len();
        match (kind, token) {
            (Kind::Text, _)
                if ["path", "texture", "field"]
                    .iter()
                    .any(|it| follows_word && output[last_word.clone()].eq_ignore_ascii_case(it)) =>
            {
                output += &token.replace("\\\\", "/").replace('\\', "/");
            }
            (Kind::Text, _) => output.extend(token.nfc()),
            (Kind::Word, _) if ["true", "false"].iter().any(|it| token.eq_ignore_ascii_case(it)) => {
                output += &token.to_lowercase()
            }
            (Kind::Blank, "\u{a0}" | "\u{202f}") => output.push(' '),
            (Kind::Sign, "−") => output.push('-'),
            (Kind::Sign, ":") if follows_word => {
                output[last_word.clone()].make_ascii_lowercase();
                output.push(':');
            }
            _ => output += token,
        }
        follows_word = kind == Kind::Word || follows_word && (kind == Kind::Blank || [":", "("].contains(&token));
        last_word = if kind == Kind::Word { start..output.len() } else { last_word };
    }
    output
}

/// Replaces the word `from` with `to` wherever it is not a field's name. Returns `None` if there is no such occurrence.
pub(super) fn renamed(text: &str, from: &str, to: &'static str) -> Option<String> {
    let mut all: Vec<_> = tokens(text).collect();
    let is_field =
        |index: usize| all[index + 1..].iter().find(|next| next.0 != Kind::Blank).is_some_and(|next| next.1 == ":");
    let indices = Vec::from_iter((0..all.len()).filter(|&index| all[index] == (Kind::Word, from) && !is_field(index)));
    indices.iter().for_each(|&index| all[index].1 = to);
    (!indices.is_empty()).then(|| all.into_iter().map(|token| token.1).collect())
}

/// Returns a line with its strings and comments replaced by spaces.
pub(super) fn code_of(line: &str) -> String {
    tokens(line).map(|(kind, token)| if matches!(kind, Kind::Text | Kind::Blank) { " " } else { token }).collect()
}
