//! Reads a scene's or a substance's text, and finds the line of a fault in it.

use std::collections::BTreeMap;

use ron::extensions::Extensions;
use ron::value::RawValue;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::format::VERSION;
use super::normalize;
use crate::io::read::{comma_advice, decode_text};

/// In bytes.
const MAX_TEXT: usize = 100_000_000;

pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MAX_TEXT {
        return Err(format!(
            "it has {} MB, and the limit for text is 100 MB; is it the right file?",
            bytes.len() / 1_000_000
        ));
    }
    let text = decode_text(bytes);
    match text.contains('\0') {
        true => Err("it is not text".into()),
        false if text.trim().is_empty() => Err("it is empty".into()),
        false => Ok(normalize::tidy(&text)),
    }
}

fn from_ron<'a, T: Deserialize<'a>>(text: &'a str) -> ron::error::SpannedResult<T> {
    ron::Options::default().with_default_extension(Extensions::IMPLICIT_SOME).from_str(text)
}

/// The error is a line, if there is one, and a cause. Names in another letter case are mended in the text.
pub(crate) fn parse<T: DeserializeOwned>(text: &mut String) -> Result<T, (Option<usize>, String)> {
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
    let mut parsed = from_ron(text);
    while let Err(ron::Error::NoSuchEnumVariant { expected, found, .. }) = parsed.as_ref().map_err(|error| &error.code)
        && let Some(right) = expected.iter().find(|name| name.eq_ignore_ascii_case(found))
        && let Some(mended) = normalize::renamed(text, found, right)
    {
        *text = mended;
        parsed = from_ron(text);
    }
    parsed.map_err(|error| {
        let line = text.lines().nth(error.span.end.line.saturating_sub(1)).unwrap_or_default();
        let cause = match &error.code {
            ron::Error::NoSuchStructField { expected, found, .. } => unknown("field", found, expected.iter().copied()),
            ron::Error::NoSuchEnumVariant { expected, found, outer } => {
                let kind = match outer.as_deref() {
                    Some("ElasticModel") => "elasticity",
                    Some("FieldForce") => "force",
                    Some("Shape" | "BladeShape") => "shape",
                    _ => "value",
                };
                unknown(kind, found, expected.iter().copied())
            }
            ron::Error::MissingStructField { field, .. } => format!("`{field}` is missing"),
            ron::Error::ExceededRecursionLimit => "its brackets are nested too deeply".into(),
            _ if line.contains(['“', '”', '„']) && !line.contains('"') => {
                "it has curly quotation marks; write `\"`".into()
            }
            other => comma_advice(&normalize::code_of(line))
                .map_or_else(|| other.to_string(), |advice| format!("{advice} ({other})")),
        };
        (Some(error.span.end.line), cause)
    })
}

/// Says that a name is unknown, and suggests the nearest known one.
pub(crate) fn unknown<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let likeness = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
    match known.max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) => format!("unknown {kind} `{name}`; did you mean `{nearest}`?"),
        None => format!("unknown {kind} `{name}`"),
    }
}

/// The part of a scene that a fault lies in.
#[derive(Clone, Copy)]
pub(crate) enum Part<'a> {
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
            saved_bodies,
            blades,
            csg_shapes,
            clouds,
            brushes,
            liquid_meshes,
            interfaces,
            air_bands
        );
        let part = part?.trim().get_ron();
        let before = text.get(..part.as_ptr().addr().checked_sub(text.as_ptr().addr())?)?;
        Some(before.matches('\n').count() + line_of_field(part, field).unwrap_or(1))
    }
}

pub(crate) fn line_of_field(text: &str, field: &str) -> Option<usize> {
    let sets_field = |line: &str| {
        let code = line.split("//").next().unwrap_or_default();
        code.split(['(', ',']).any(|item| item.split_once(':').is_some_and(|(name, _)| name.trim() == field))
    };
    text.lines().position(sets_field).map(|index| index + 1)
}
