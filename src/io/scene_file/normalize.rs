//! Repairs the variations in hand-written RON that have only one possible meaning, before the text is parsed.
//!
//! No line is added or removed, so the line numbers in errors match the original file.

use unicode_normalization::UnicodeNormalization;

/// The class of a token.
#[derive(Clone, Copy, PartialEq)]
enum TokenKind {
    /// A run of ASCII letters, digits and underscores.
    Word,
    /// A string literal, with its quotation marks.
    Quoted,
    /// A comment, or one character of white space.
    Trivia,
    /// Any other single character.
    Punctuation,
}

/// Splits text into tokens that together cover all of it. An unterminated string or comment runs to the end.
fn tokens(mut rest: &str) -> impl Iterator<Item = (TokenKind, &str)> {
    let is_word_char = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    std::iter::from_fn(move || {
        let (first, mut is_escaped) = (rest.chars().next()?, true);
        let closes = |letter: char| {
            let was_escaped = std::mem::replace(&mut is_escaped, false);
            is_escaped = letter == '\\' && !was_escaped;
            letter == '"' && !was_escaped
        };
        let (kind, end) = match first {
            '"' => (TokenKind::Quoted, rest.find(closes).map(|end| end + 1)),
            'r' if rest.starts_with("r\"") => (TokenKind::Quoted, rest[2..].find('"').map(|end| end + 3)),
            'r' if rest.starts_with("r#\"") => (TokenKind::Quoted, rest[3..].find("\"#").map(|end| end + 5)),
            '/' if rest.starts_with("//") => (TokenKind::Trivia, rest.find('\n')),
            '/' if rest.starts_with("/*") => (TokenKind::Trivia, rest[2..].find("*/").map(|end| end + 4)),
            _ if is_word_char(first) => (TokenKind::Word, rest.find(|letter| !is_word_char(letter))),
            _ => {
                (if first.is_whitespace() { TokenKind::Trivia } else { TokenKind::Punctuation }, Some(first.len_utf8()))
            }
        };
        let token;
        (token, rest) = rest.split_at(end.unwrap_or(rest.len()));
        Some((kind, token))
    })
}

/// Puts field names and booleans in lower case, turns the backslashes in paths into slashes, and puts other strings in
/// Unicode normal form C. It also replaces line endings, no-break spaces and minus signs with their plain forms.
pub(super) fn normalize_text(text: &str) -> String {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let (mut output, mut last_word, mut follows_word) = (String::with_capacity(text.len()), 0..0, false);
    for (kind, token) in tokens(&text) {
        let start = output.len();
        match (kind, token) {
            (TokenKind::Quoted, _)
                if ["path", "texture", "field"]
                    .iter()
                    .any(|it| follows_word && output[last_word.clone()].eq_ignore_ascii_case(it)) =>
            {
                output += &token.replace("\\\\", "/").replace('\\', "/");
            }
            (TokenKind::Quoted, _) => output.extend(token.nfc()),
            (TokenKind::Word, _) if ["true", "false"].iter().any(|it| token.eq_ignore_ascii_case(it)) => {
                output += &token.to_lowercase()
            }
            (TokenKind::Trivia, "\u{a0}" | "\u{202f}") => output.push(' '),
            (TokenKind::Punctuation, "−") => output.push('-'),
            (TokenKind::Punctuation, ":") if follows_word => {
                output[last_word.clone()].make_ascii_lowercase();
                output.push(':');
            }
            _ => output += token,
        }
        follows_word =
            kind == TokenKind::Word || follows_word && (kind == TokenKind::Trivia || [":", "("].contains(&token));
        last_word = if kind == TokenKind::Word { start..output.len() } else { last_word };
    }
    output
}

/// Replaces the word `from` with `to` wherever it is not a field's name. Returns `None` if there is no such occurrence.
pub(super) fn replace_identifier(text: &str, from: &str, to: &'static str) -> Option<String> {
    let mut all: Vec<_> = tokens(text).collect();
    let is_field = |index: usize| {
        all[index + 1..].iter().find(|next| next.0 != TokenKind::Trivia).is_some_and(|next| next.1 == ":")
    };
    let indices =
        Vec::from_iter((0..all.len()).filter(|&index| all[index] == (TokenKind::Word, from) && !is_field(index)));
    indices.iter().for_each(|&index| all[index].1 = to);
    (!indices.is_empty()).then(|| all.into_iter().map(|token| token.1).collect())
}

/// Returns a line with its strings and comments replaced by spaces.
pub(super) fn strip_strings_and_comments(line: &str) -> String {
    tokens(line)
        .map(|(kind, token)| if matches!(kind, TokenKind::Quoted | TokenKind::Trivia) { " " } else { token })
        .collect()
}
