//! Mends what people write in a RON file that has only one meaning. Every line stays where it is.

use unicode_normalization::UnicodeNormalization;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Word,
    Text,
    /// A comment, or white space.
    Blank,
    Sign,
}

fn tokens(mut rest: &str) -> impl Iterator<Item = (Kind, &str)> {
    let is_of_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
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
            _ if is_of_word(first) => (Kind::Word, rest.find(|letter| !is_of_word(letter))),
            _ => (if first.is_whitespace() { Kind::Blank } else { Kind::Sign }, Some(first.len_utf8())),
        };
        let token;
        (token, rest) = rest.split_at(end.unwrap_or(rest.len()));
        Some((kind, token))
    })
}

/// Puts fields and truth values in lower case, reads a path's backslashes as slashes, and spells accents one way.
pub(super) fn tidy(text: &str) -> String {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let (mut tidied, mut last_word, mut is_named) = (String::with_capacity(text.len()), 0..0, false);
    for (kind, token) in tokens(&text) {
        let start = tidied.len();
        match (kind, token) {
            (Kind::Text, _)
                if ["path", "texture", "field"]
                    .iter()
                    .any(|it| is_named && tidied[last_word.clone()].eq_ignore_ascii_case(it)) =>
            {
                tidied += &token.replace("\\\\", "/").replace('\\', "/");
            }
            (Kind::Text, _) => tidied.extend(token.nfc()),
            (Kind::Word, _) if ["true", "false"].iter().any(|it| token.eq_ignore_ascii_case(it)) => {
                tidied += &token.to_lowercase()
            }
            (Kind::Blank, "\u{a0}" | "\u{202f}") => tidied.push(' '),
            (Kind::Sign, "−") => tidied.push('-'),
            (Kind::Sign, ":") if is_named => {
                tidied[last_word.clone()].make_ascii_lowercase();
                tidied.push(':');
            }
            _ => tidied += token,
        }
        is_named = kind == Kind::Word || is_named && (kind == Kind::Blank || [":", "("].contains(&token));
        last_word = if kind == Kind::Word { start..tidied.len() } else { last_word };
    }
    tidied
}

/// With a word replaced wherever it names no field. None if it is nowhere.
pub(super) fn renamed(text: &str, wrong: &str, right: &'static str) -> Option<String> {
    let mut all: Vec<_> = tokens(text).collect();
    let is_field =
        |at: usize| all[at + 1..].iter().find(|next| next.0 != Kind::Blank).is_some_and(|next| next.1 == ":");
    let places = Vec::from_iter((0..all.len()).filter(|&at| all[at] == (Kind::Word, wrong) && !is_field(at)));
    places.iter().for_each(|&at| all[at].1 = right);
    (!places.is_empty()).then(|| all.into_iter().map(|token| token.1).collect())
}

/// Without its texts and its comments.
pub(super) fn code_of(line: &str) -> String {
    tokens(line).map(|(kind, token)| if matches!(kind, Kind::Text | Kind::Blank) { " " } else { token }).collect()
}
