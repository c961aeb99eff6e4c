//! Writes the particles as CSV, or as ASCII PLY, VTK or VTU.
//!
//! [`ParticleExport::take`] copies the particles' components and the simulated time out of the world. The copy can then
//! be written without access to the world.

use std::io;
use std::io::Write;
use std::path::Path;

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use crate::config::spawn_index::SpawnIndex;
use crate::io::error::{SlushFileError, write_atomically};
use crate::plugin::particles::{
    Particle, ParticleMass, ParticlePosition, ParticlePressure, ParticleTemperature, ParticleVelocity, Phase,
};
use crate::plugin::schedule::clock::SubstepClock;
use crate::plugin::solids::pieces::{ParticlePiece, SolidPiece};
use crate::plugin::tick::InsertParticleComponents;

/// A copy of the particles at one moment, which can be saved as CSV, PLY or VTK for other programs to read.
///
/// ```no_run
/// # use bevy::prelude::*;
/// fn export(world: &mut World) -> Result {
///     Ok(bevy_slush::ParticleExport::take(world).save("pool.ply")?)
/// }
/// ```
#[doc(alias = "csv")]
#[doc(alias = "ply")]
#[doc(alias = "vtk")]
#[doc(alias = "vtu")]
#[derive(Debug, Clone)]
pub struct ParticleExport {
    /// The simulated time, in s.
    pub time: f64,
    rows: Vec<Row>,
    /// The name of each body, escaped for CSV.
    names: EntityHashMap<String>,
}

/// The exported values of one particle, in SI units and kelvin.
#[derive(Debug, Clone)]
struct Row {
    body: Entity,
    position: Vec3,
    velocity: Vec3,
    mass: f32,
    temperature: f32,
    pressure: f32,
    /// The number of the connected piece that a solid particle belongs to.
    piece: Option<u32>,
    is_gas: bool,
}

/// The scalars that PLY and VTK files hold beside position and velocity. The piece of a liquid particle is −1.
const SCALARS: [(&str, fn(&Row) -> f32); 4] = [
    ("mass", |row| row.mass),
    ("temperature", |row| row.temperature),
    ("pressure", |row| row.pressure),
    ("piece", |row| row.piece.map_or(-1.0, |piece| piece as f32)),
];

impl ParticleExport {
    /// The first line of a CSV file.
    pub const CSV_HEADER: &str = "time,body,x,y,z,vx,vy,vz,mass,temperature,phase,piece,pressure";

    /// Copies the particles out of the world.
    pub fn take(world: &mut World) -> Self {
        InsertParticleComponents.apply(world);
        let (rows, mut names) = (collect_rows(world), EntityHashMap::new());
        for row in &rows {
            names.entry(row.body).or_insert_with(|| csv_field(world.get::<Name>(row.body).map_or("", Name::as_str)));
        }
        Self { time: world.get_resource().map_or(0.0, SubstepClock::elapsed_secs_f64), rows, names }
    }

    /// Writes a `.csv`, `.ply`, `.vtk` or `.vtu` file. An existing file is replaced atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let written = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("csv") => writeln!(bytes, "{}", Self::CSV_HEADER).and_then(|()| self.write_csv_rows(&mut bytes)),
            Some("ply") => write_ply(&mut bytes, &self.rows),
            Some("vtk") => write_vtk(&mut bytes, &self.rows),
            Some("vtu") => write_vtu(&mut bytes, &self.rows),
            _ => Err(io::Error::other("particle files must end in .csv, .ply, .vtk or .vtu")),
        };
        written.map_err(|cause| SlushFileError::new(path, cause)).and_then(|()| write_atomically(path, &bytes))
    }

    /// Writes one CSV line for each particle and no header, so that many frames can share a file.
    pub fn write_csv_rows(&self, mut out: impl Write) -> io::Result<()> {
        for Row { body, position, velocity, mass, temperature, pressure, piece, is_gas } in &self.rows {
            let (time, name) = (self.time, &self.names[body]);
            let ([x, y, z], [vx, vy, vz]) = (position.to_array(), velocity.to_array());
            let state = piece.map_or(if *is_gas { "gas," } else { "liquid," }.into(), |piece| format!("solid,{piece}"));
            writeln!(out, "{time},{name},{x},{y},{z},{vx},{vy},{vz},{mass},{temperature},{state},{pressure}")?;
        }
        out.flush()
    }
}

/// Escapes a name for a CSV field. A name that a spreadsheet would take for a formula gets a leading apostrophe.
fn csv_field(name: &str) -> String {
    let guard = if name.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    match name.contains([',', ';', '"', '\t', '\n', '\r']) {
        true => format!("\"{guard}{}\"", name.replace('"', "\"\"")),
        false => format!("{guard}{name}"),
    }
}

/// Collects all particles, grouped by body with the oldest body first. The order is stable from one export to the next.
fn collect_rows(world: &mut World) -> Vec<Row> {
    let mut particles = world.query::<(
        Entity,
        &Particle,
        (&ParticlePosition, &ParticleVelocity, &ParticleMass, &ParticleTemperature, &ParticlePressure),
        Option<&ParticlePiece>,
        Option<&Phase>,
    )>();
    let mut particles: Vec<_> = particles.iter(world).collect();
    particles.sort_by_cached_key(|(entity, particle, ..)| {
        (world.get::<SpawnIndex>(particle.body).copied(), entity.index_u32())
    });
    let rows =
        particles.into_iter().map(|(_, particle, (position, velocity, mass, temperature, pressure), piece, phase)| {
            Row {
                is_gas: phase == Some(&Phase::Gas),
                body: particle.body,
                position: position.0,
                velocity: velocity.0,
                mass: mass.0,
                temperature: temperature.0,
                pressure: pressure.0,
                piece: piece.and_then(|piece| world.get::<SolidPiece>(piece.0)).map(|piece| piece.number),
            }
        });
    rows.collect()
}

fn write_vectors(out: &mut dyn Write, rows: &[Row], vector: fn(&Row) -> Vec3) -> io::Result<()> {
    rows.iter().map(vector).try_for_each(|vector| writeln!(out, "{} {} {}", vector.x, vector.y, vector.z))
}

fn write_lines(out: &mut dyn Write, mut values: impl Iterator<Item = impl std::fmt::Display>) -> io::Result<()> {
    values.try_for_each(|value| writeln!(out, "{value}"))
}

/// Writes an ASCII PLY file with one vertex for each particle.
fn write_ply(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    writeln!(out, "ply\nformat ascii 1.0\nelement vertex {}", rows.len())?;
    let names = ["x", "y", "z", "vx", "vy", "vz"].into_iter().chain(SCALARS.map(|(name, _)| name));
    write_lines(out, names.map(|name| format!("property float {name}")).chain(["end_header".into()]))?;
    let line = |row: &Row| {
        let vectors = row.position.to_array().into_iter().chain(row.velocity.to_array());
        vectors
            .chain(SCALARS.map(|(_, value)| value(row)))
            .map(|number| number.to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    write_lines(out, rows.iter().map(line))
}

/// Writes a legacy ASCII VTK file: an unstructured grid with one vertex cell for each particle.
fn write_vtk(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    let count = rows.len();
    writeln!(out, "# vtk DataFile Version 3.0\nparticles\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {count} float")?;
    write_vectors(out, rows, |row| row.position)?;
    writeln!(out, "CELLS {count} {}", 2 * count)?;
    write_lines(out, (0..count).map(|point| format!("1 {point}")))?;
    writeln!(out, "CELL_TYPES {count}\n{}POINT_DATA {count}\nVECTORS velocity float", "1\n".repeat(count))?;
    write_vectors(out, rows, |row| row.velocity)?;
    SCALARS.iter().try_for_each(|(name, value)| {
        writeln!(out, "SCALARS {name} float 1\nLOOKUP_TABLE default")?;
        write_lines(out, rows.iter().map(value))
    })
}

/// Writes a VTK XML file: an unstructured grid with one vertex cell for each particle.
fn write_vtu(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    let count = rows.len();
    let array =
        |out: &mut dyn Write, kind: &str, name: &str, width: u32, values: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            writeln!(out, r#"<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}" format="ascii">"#)?;
            values(out)?;
            writeln!(out, "</DataArray>")
        };
    writeln!(out, r#"<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>"#)?;
    writeln!(out, r#"<Piece NumberOfPoints="{count}" NumberOfCells="{count}"><Points>"#)?;
    array(out, "Float32", "position", 3, &|out| write_vectors(out, rows, |row| row.position))?;
    writeln!(out, "</Points><Cells>")?;
    array(out, "Int32", "connectivity", 1, &|out| write_lines(out, 0..count))?;
    array(out, "Int32", "offsets", 1, &|out| write_lines(out, 1..=count))?;
    array(out, "UInt8", "types", 1, &|out| write_lines(out, rows.iter().map(|_| 1)))?;
    writeln!(out, "</Cells><PointData>")?;
    array(out, "Float32", "velocity", 3, &|out| write_vectors(out, rows, |row| row.velocity))?;
    for (name, value) in SCALARS {
        array(out, "Float32", name, 1, &|out| write_lines(out, rows.iter().map(value)))?;
    }
    writeln!(out, "</PointData></Piece></UnstructuredGrid></VTKFile>")
}
