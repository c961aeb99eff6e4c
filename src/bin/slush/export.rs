//! Writes the particles as CSV, PLY or VTK.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::Outcome;
use crate::run::frame_paths;
use crate::simulation::Simulation;

struct Row {
    body: Entity,
    position: Vec3,
    velocity: Vec3,
    mass: f32,
    temperature: f32,
    pressure: f32,
    piece: Option<u32>,
}

/// The numbers that PLY and VTK files hold beside position and velocity. A liquid's piece is −1.
const SCALARS: [(&str, fn(&Row) -> f32); 4] = [
    ("mass", |row| row.mass),
    ("temperature", |row| row.temperature),
    ("pressure", |row| row.pressure),
    ("piece", |row| row.piece.map_or(-1.0, |piece| piece as f32)),
];

enum Format {
    /// All frames go to the one file.
    Csv(BufWriter<File>),
    Frames(fn(&mut dyn Write, &[Row]) -> io::Result<()>),
}

pub struct Exporter {
    path: PathBuf,
    format: Format,
}

impl Exporter {
    /// Fails at once on a file that cannot be written, and not after a long run.
    pub fn new(path: &Path) -> Outcome<Self> {
        let format = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("csv") => {
                let mut writer = BufWriter::new(File::create(path).map_err(blame(path))?);
                writeln!(writer, "time,body,x,y,z,vx,vy,vz,mass,temperature,phase,piece,pressure")
                    .map_err(blame(path))?;
                Format::Csv(writer)
            }
            Some("ply") => Format::Frames(write_ply),
            Some("vtk") => Format::Frames(write_vtk),
            Some("vtu") => Format::Frames(write_vtu),
            _ => return Err(blame(path)("particle files must end in .csv, .ply, .vtk or .vtu")),
        };
        check_folder(path).map(|()| Self { path: path.into(), format })
    }

    pub fn write(&mut self, simulation: &mut Simulation, frame: Option<u32>, is_last: bool) -> Outcome {
        let (time, world) = (simulation.seconds(), simulation.app.world_mut());
        let rows = rows(world);
        match &mut self.format {
            Format::Csv(writer) => write_csv(writer, &rows, time, world).map_err(blame(&self.path)),
            Format::Frames(write) => frame_paths(&self.path, frame, is_last).iter().try_for_each(|path| {
                let mut file = BufWriter::new(File::create(path).map_err(blame(path))?);
                write(&mut file, &rows).and_then(|()| file.flush()).map_err(blame(path))
            }),
        }
    }
}

/// Puts a file's name before a cause.
pub fn blame<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> String + '_ {
    move |cause| format!("{}: {cause}", path.display())
}

pub fn check_folder(file: &Path) -> Outcome {
    let exists = file.parent().is_none_or(|folder| folder == "" || folder.is_dir());
    if exists { Ok(()) } else { Err(blame(file)("its folder does not exist")) }
}

fn rows(world: &mut World) -> Vec<Row> {
    let mut particles = world.query::<(
        &Particle,
        (&ParticlePosition, &ParticleVelocity, &ParticleMass, &ParticleTemperature, &ParticlePressure),
        Option<&ParticlePiece>,
    )>();
    let rows = particles.iter(world).map(|(particle, (position, velocity, mass, temperature, pressure), piece)| Row {
        body: particle.body,
        position: position.0,
        velocity: velocity.0,
        mass: mass.0,
        temperature: temperature.0,
        pressure: pressure.0,
        piece: piece.and_then(|piece| world.get::<SolidPiece>(piece.0)).map(|piece| piece.number),
    });
    rows.collect()
}

fn write_csv(out: &mut dyn Write, rows: &[Row], time: f64, world: &World) -> io::Result<()> {
    for Row { body, position, velocity, mass, temperature, pressure, piece } in rows {
        let name = world.get::<Name>(*body).map_or("", Name::as_str);
        let name = if name.contains([',', '"', '\n', '\r']) {
            format!("\"{}\"", name.replace('"', "\"\""))
        } else {
            name.into()
        };
        let ([x, y, z], [vx, vy, vz]) = (position.to_array(), velocity.to_array());
        let state = piece.map_or("liquid,".into(), |piece| format!("solid,{piece}"));
        writeln!(out, "{time},{name},{x},{y},{z},{vx},{vy},{vz},{mass},{temperature},{state},{pressure}")?;
    }
    out.flush()
}

fn write_vectors(out: &mut dyn Write, rows: &[Row], vector: fn(&Row) -> Vec3) -> io::Result<()> {
    rows.iter().map(vector).try_for_each(|vector| writeln!(out, "{} {} {}", vector.x, vector.y, vector.z))
}

fn write_lines(out: &mut dyn Write, mut values: impl Iterator<Item = impl std::fmt::Display>) -> io::Result<()> {
    values.try_for_each(|value| writeln!(out, "{value}"))
}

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
