//! Reads OBJ files, with a part for each material.
//!
//! Exporters differ so much that it takes what it needs from each line and skips the rest. Names and comments may be in
//! any encoding.

use std::collections::BTreeMap;
use std::path::Path;

use bevy::math::DVec3;
use bevy::platform::collections::HashMap;

use super::model::{Model, Part};
use super::mtl::{Library, joined_lines, split_keyword};
use super::{ReadFile, check_count, diagnose_decimal_comma, srgb_to_linear};

/// The lists of an OBJ file.
#[derive(Default)]
struct Contents<'a> {
    positions: Vec<DVec3>,
    /// The colour of each position, as it is written, if it has one.
    colors: Vec<Option<[f32; 3]>>,
    uvs: Vec<[f32; 2]>,
    /// The faces of each material, in the order of first use.
    groups: Vec<Group<'a>>,
    libraries: Vec<&'a str>,
    has_other_elements: bool,
}

#[derive(Default)]
struct Group<'a> {
    material: &'a str,
    /// The indices of each corner's position and texture coordinates, from zero.
    corners: Vec<(usize, Option<usize>)>,
    /// The number of corners of each face.
    arities: Vec<usize>,
}

/// Parses an OBJ file. Its material libraries are fetched with `read_file`, relative to `path`.
pub(super) fn read(bytes: &[u8], path: &Path, read_file: ReadFile) -> Result<Model, String> {
    let text = joined_lines(bytes);
    let contents = parse(&text).map_err(|cause| diagnose_decimal_comma(&text, cause))?;
    let mut model = Model::default();
    if contents.has_other_elements {
        model.shape_warnings.insert("its points, lines and free-form surfaces are left out".into());
    }
    let needs_materials = contents.groups.iter().any(|group| !group.material.is_empty());
    let library = Library::read(if needs_materials { &contents.libraries } else { &[] }, path, read_file);
    // Colours range up to either 1 or 255, depending on the exporter.
    let white = if contents.colors.iter().flatten().flatten().any(|&it| it > 1.5) { 255.0 } else { 1.0 };
    for group in &contents.groups {
        let (mut vertices, mut known) = (Vec::new(), HashMap::new());
        let indices = Vec::from_iter(group.corners.iter().map(|&corner| {
            *known.entry(corner).or_insert_with(|| {
                vertices.push(corner);
                vertices.len() as u32 - 1
            })
        }));
        if let Some((index, _)) = vertices.iter().find(|it| it.0 >= contents.positions.len()) {
            return Err(format!(
                "not a valid OBJ file: a face names vertex {} of {}",
                index + 1,
                contents.positions.len()
            ));
        }
        let mut part = Part::new(vertices.iter().map(|it| contents.positions[it.0]));
        let mut rest = indices.as_slice();
        group.arities.iter().for_each(|&arity| part.mesh.soup.add_polygon(rest.split_off(..arity).unwrap_or_default()));
        let material = library.get(group.material).unwrap_or_else(|cause| {
            model.look_warnings.insert(cause);
            None
        });
        // Exporters write a grey `Kd` beside a texture or vertex colours, and do not mean it to darken them.
        let plain = material.filter(|it| it.texture.is_none()).and_then(|it| it.color);
        let color = |&(index, _): &(usize, _)| {
            contents.colors[index].map(|it| srgb_to_linear(it.map(|it| it / white))).or(plain)
        };
        if vertices.iter().any(|vertex| color(vertex).is_some()) {
            part.mesh.colors = vertices.iter().map(|vertex| color(vertex).unwrap_or([1.0; 4])).collect();
        }
        if vertices.iter().any(|it| it.1.is_some()) {
            let transform = material.map(|it| it.transform).unwrap_or_default();
            let uvs = vertices.iter().map(|it| it.1.and_then(|index| contents.uvs.get(index)).unwrap_or(&[0.0; 2]));
            part.mesh.uvs = uvs.map(|&uv| transform.transform_point2(uv.into())).map(|uv| [uv.x, 1.0 - uv.y]).collect();
        }
        part.texture = material.and_then(|it| it.texture.clone());
        model.parts.push(part);
    }
    Ok(model)
}

fn parse(text: &str) -> Result<Contents<'_>, String> {
    let mut contents = Contents { groups: vec![Group::default()], ..Contents::default() };
    let (mut groups, mut current, mut triangles, mut numbers) = (BTreeMap::from([("", 0)]), 0, 0, Vec::<f64>::new());
    for (line, number) in text.lines().zip(1..) {
        let invalid = |cause: &str| format!("not a valid OBJ file: line {number}: {cause}");
        let (keyword, rest) = split_keyword(line);
        let words = rest.split('#').next().unwrap_or_default().split_whitespace();
        match keyword {
            "v" | "vt" => {
                numbers.clear();
                for word in words {
                    numbers.push(word.parse().map_err(|_| invalid(&format!("`{word}` is no number")))?);
                }
                match (keyword, &numbers[..]) {
                    ("vt", &[u, ref rest @ ..]) => {
                        contents.uvs.push([u, *rest.first().unwrap_or(&0.0)].map(|it| it as f32))
                    }
                    // A fourth number alone is a weight for curves. From three on they are a colour and its alpha.
                    ("v", &[x, y, z, ref rest @ ..]) => {
                        contents.positions.push(DVec3::new(x, y, z));
                        contents.colors.push(rest.first_chunk().map(|color| color.map(|it| it as f32)));
                    }
                    _ => return Err(invalid("it has too few numbers")),
                }
            }
            "f" => {
                let (group, counts) = (&mut contents.groups[current], [contents.positions.len(), contents.uvs.len()]);
                let first = group.corners.len();
                for word in words {
                    group
                        .corners
                        .push(parse_corner(word, counts).ok_or_else(|| invalid(&format!("`{word}` names no vertex")))?);
                }
                group.arities.push(group.corners.len() - first);
                triangles += (group.corners.len() - first).saturating_sub(2);
            }
            "usemtl" => {
                current = *groups.entry(rest).or_insert_with(|| {
                    contents.groups.push(Group { material: rest, ..Group::default() });
                    contents.groups.len() - 1
                });
            }
            "mtllib" => contents.libraries.push(rest),
            "p" | "l" | "curv" | "surf" => contents.has_other_elements = true,
            _ => {}
        }
    }
    check_count(triangles, "triangles")?;
    check_count(contents.positions.len(), "vertices")?;
    contents.groups.retain(|group| !group.corners.is_empty());
    Ok(contents)
}

/// Parses `v`, `v/vt`, `v//vn` or `v/vt/vn`. A negative index counts back from the `counts` of the two lists so far.
fn parse_corner(word: &str, counts: [usize; 2]) -> Option<(usize, Option<usize>)> {
    let mut indices = word.split('/').zip(counts).map(|(text, count)| match text.parse::<isize>().ok()? {
        back @ ..0 => count.checked_add_signed(back),
        index => (index as usize).checked_sub(1),
    });
    Some((indices.next()??, indices.next().flatten()))
}
