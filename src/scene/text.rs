//! Reads a scene's or a substance's text, and finds the line of a fault in it.

use std::collections::BTreeMap;

use ron::extensions::Extensions;
use ron::value::RawValue;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::format::VERSION;

/// Decodes UTF-8 or, after its byte-order mark, UTF-16.
pub(super) fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        char::decode_utf16(rest.as_chunks().0.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
    };
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    };
    text.ok_or_else(|| "it is not text in UTF-8 or UTF-16".into())
}

fn from_ron<'a, T: Deserialize<'a>>(text: &'a str) -> ron::error::SpannedResult<T> {
    ron::Options::default().with_default_extension(Extensions::IMPLICIT_SOME).from_str(text)
}

/// The error is a line, if there is one, and a cause.
pub(super) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, (Option<usize>, String)> {
    #[derive(Deserialize)]
    #[serde(rename = "Scene")]
    struct Header {
        version: u32,
    }
    // First, since a newer file's other fields would only confuse.
    if let Ok(Header { version }) = from_ron(text)
        && version != VERSION
    {
        let advice = if version > VERSION { "; it needs a newer bevy_slush" } else { "" };
        return Err((line_of_field(text, "version"), format!("`version` must be {VERSION}, got {version}{advice}")));
    }
    from_ron(text).map_err(|error| {
        let cause = match &error.code {
            ron::Error::NoSuchStructField { expected, found, .. } => unknown("field", found, expected.iter().copied()),
            ron::Error::NoSuchEnumVariant { expected, found, outer } => {
                let kind = match outer.as_deref() {
                    Some("ElasticModel") => "elasticity",
                    Some("FieldForce") => "force",
                    _ => "shape",
                };
                unknown(kind, found, expected.iter().copied())
            }
            ron::Error::MissingStructField { field, .. } => format!("`{field}` is missing"),
            other => other.to_string(),
        };
        (Some(error.span.end.line), cause)
    })
}

/// Says that a name is unknown, and suggests the nearest known one.
pub(super) fn unknown<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let likeness = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
    match known.max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) => format!("unknown {kind} `{name}`; did you mean `{nearest}`?"),
        None => format!("unknown {kind} `{name}`"),
    }
}

/// The part of a scene that a fault lies in.
#[derive(Clone, Copy)]
pub(super) enum Part<'a> {
    Top,
    Material(&'a str),
    /// The name of a list, and a place in it.
    Entry(&'static str, usize),
}

impl Part<'_> {
    /// The line of the field that `cause` quotes first, or else the one on which the part starts.
    pub fn line(self, text: &str, cause: &str) -> Option<usize> {
        macro_rules! find_among {
            ($($list:ident),*) => {{
                #[derive(Deserialize, Default)]
                #[serde(default, rename = "Scene", bound(deserialize = "'de: 'a"))]
                struct Parts<'a> {
                    materials: BTreeMap<String, &'a RawValue>,
                    $($list: Vec<&'a RawValue>,)*
                }
                let parts: Parts = from_ron(text).ok()?;
                match self {
                    Self::Material(name) => parts.materials.get(name).copied(),
                    $(Self::Entry(stringify!($list), index) => parts.$list.get(index).copied(),)*
                    _ => None,
                }
            }};
        }
        let field = cause.split('`').nth(1).unwrap_or_default();
        if let Self::Top = self {
            return line_of_field(text, field);
        }
        let part = find_among!(
            bodies,
            colliders,
            emitters,
            drains,
            pins,
            heat_zones,
            sensors,
            fields,
            explosions,
            grabs,
            saved_bodies
        );
        let part = part?.trim().get_ron();
        let before = text.get(..part.as_ptr().addr().checked_sub(text.as_ptr().addr())?)?;
        Some(before.matches('\n').count() + line_of_field(part, field).unwrap_or(1))
    }
}

pub(super) fn line_of_field(text: &str, field: &str) -> Option<usize> {
    let sets_field = |line: &str| {
        let code = line.split("//").next().unwrap_or_default();
        code.split(['(', ',']).any(|item| item.split_once(':').is_some_and(|(name, _)| name.trim() == field))
    };
    text.lines().position(sets_field).map(|index| index + 1)
}
