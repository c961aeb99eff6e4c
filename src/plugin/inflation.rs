//! The [`Inflation`] component, and the gas that it keeps in a shell from tick to tick.
//!
//! In `PrepareSystems::Gas` the gas is handed to the shell's solid body, with the triangles that still hold it.
//! `sim::solid::gas` applies its pressure, and `PublishSystems::Gas` takes it back.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use super::domain::{DomainApp, DomainRes, DomainResMut, ThisDomain};
use super::particles::asleep::{ParticleAsleep, WakeRegions};
use super::particles::{Particle, ParticlePosition};
use super::schedule::problems::Problems;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use super::solids::bind_pose::{BindPose, BindPoses};
use super::sources::body::ParticleBody;
use super::sources::fill::Filled;
use super::sources::shell::stretched_surface;
use super::substance::resolved::ResolvedSubstance;
use crate::config::substance::{MadeOf, check_range};
use crate::geometry::aabb::Aabb;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::sampling::clustering::cluster_surface;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::gas::{ATMOSPHERE, Gas};

/// The fraction of a shell's triangles that must be holes for it to hold no gas at all.
const BURST_FRACTION: f32 = 0.1;

/// Fills a closed [`shell`](ParticleBody::shell) with gas, which leaks through any cut, tear or melted hole.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let ball = ParticleBody::new(Sphere::new(0.25)).with_shell(0.004);
///     commands.spawn((ball, Inflation::new(5000.0), MadeOf(substances.add(Substance::rubber()))));
/// }
/// ```
#[doc(alias = "balloon", alias = "inflatable", alias = "pressure")]
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(GasPressure, GasState)]
#[non_exhaustive]
#[type_path = "bevy_slush::inflation"]
pub struct Inflation {
    /// The gas's pressure above the air's while the shell has the shape that it was made in, in Pa. It falls as the
    /// shell stretches: 10 kPa is enough to swell it by a tenth of its volume. Change it to pump gas in or out.
    pub pressure: f32,
}

impl Inflation {
    /// A gas at this [`pressure`](Self::pressure).
    pub fn new(pressure: f32) -> Self {
        Self { pressure }
    }

    /// Says what is wrong if the pressure is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("inflation", self.pressure, -0.9 * ATMOSPHERE..=1e6, " Pa")
    }
}

/// The present pressure of an [`Inflation`]'s gas above the air's, in Pa. The plugin writes it.
#[derive(Component, Reflect, Deref, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component)]
#[type_path = "bevy_slush::inflation"]
pub struct GasPressure(pub(crate) f32);

/// The gas in one shell, between ticks.
#[derive(Component, Default)]
#[component(clone_behavior = Ignore)]
pub(crate) struct GasState {
    /// The closed mesh between the shell's nodes. It is empty until the shell has been filled.
    pub triangles: Vec<[Entity; 3]>,
    /// The volume and the mean area of a triangle at rest, in m³ and m².
    pub rest_size: (f32, f32),
    /// The `Inflation::pressure` that it was last filled to, in Pa.
    pub filled_to: f32,
    pub gas: Gas,
    /// Whether the body cannot be inflated, which has been reported.
    pub is_refused: bool,
}

pub(crate) fn plugin(app: &mut App) {
    app.add_domain_systems(SlushPrepare, || {
        (wake_pumped.in_set(PrepareSystems::Pumps), (enclose, hand_over).chain().in_set(PrepareSystems::Gas))
            .run_if(any_with_component::<Inflation>)
    })
    .add_observer(release_gas)
    .add_domain_systems(SlushPublish, || take_back.in_set(PublishSystems::Gas));
}

/// Empties and wakes a shell that has lost its [`Inflation`].
fn release_gas(
    removed: On<Remove, Inflation>,
    mut commands: Commands,
    mut shells: Query<(&mut GasState, &mut GasPressure), Allow<Disabled>>,
) {
    if let Ok((mut state, mut pressure)) = shells.get_mut(removed.entity) {
        pressure.0 = 0.0;
        if let Some(corners) = std::mem::take(&mut *state).triangles.first() {
            commands.entity(corners[0]).try_remove::<ParticleAsleep>();
        }
    }
}

/// Wakes the shells that are about to be filled or pumped.
fn wake_pumped(
    shells: Query<(Entity, &Inflation, &GasState), ThisDomain>,
    particles: Query<(&Particle, &ParticlePosition)>,
    mut wake_regions: DomainResMut<WakeRegions>,
) {
    for (body, ..) in
        shells.iter().filter(|(_, it, state)| it.pressure != state.filled_to && !state.is_refused && it.check().is_ok())
    {
        wake_regions.push(Aabb::from_points(particles.iter().filter(|it| it.0.body == body).map(|it| it.1.0)));
    }
}

/// Finds the closed mesh of each shell that has been filled, and pumps each whose pressure has been changed.
fn enclose(
    mut shells: Query<
        (Entity, &Inflation, &mut GasState, Option<&ParticleBody>, Option<&BindPoses>),
        (With<MadeOf>, ThisDomain),
    >,
    substances: Query<&ResolvedSubstance>,
    (mut filled, mut problems): (MessageReader<Filled>, ResMut<Problems>),
    (shapes, domain): (ShapeResolver, DomainRes<Domain>),
) {
    for &Filled(body) in filled.read() {
        _ = shells.get_mut(body).map(|(_, _, mut state, ..)| *state = default());
    }
    for (entity, inflation, mut state, body, bind_poses) in &mut shells {
        let Ok(substance) = substances.get(entity) else { continue };
        let result = inflation.check().map_err(ShapeStatus::Fault).and_then(|()| {
            match body.filter(|body| body.shell.is_some()) {
                None => Err("only a `ParticleBody` with a `shell` can hold gas".to_owned().into()),
                Some(_) if substance.is_rigid() => {
                    Err("a shell with a `youngs_modulus` of 1e7 Pa or more is rigid".to_owned().into())
                }
                Some(body) => match bind_poses.and_then(|poses| poses.0.last()) {
                    Some(pose) if state.triangles.is_empty() && !state.is_refused => {
                        state.is_refused = true;
                        *state = GasState::enclosing(body, pose, &shapes, domain.params.spacing)?;
                        Ok(())
                    }
                    _ => Ok(()),
                },
            }
        });
        match result {
            Err(status) => _ = status.report(entity, "inflation", &mut problems),
            Ok(()) if state.is_refused => continue,
            Ok(()) => {
                problems.clear(entity, "inflation");
                state.gas.amount += (inflation.pressure - state.filled_to) * state.rest_size.0;
                state.gas.amount = state.gas.amount.max(0.0);
                state.filled_to = inflation.pressure;
            }
        }
    }
}

impl GasState {
    /// The state of a shell that holds air at the pressure of that outside.
    fn enclosing(
        body: &ParticleBody,
        pose: &BindPose,
        shapes: &ShapeResolver,
        spacing: f32,
    ) -> Result<Self, ShapeStatus> {
        let surface = TriMesh::new(stretched_surface(body, pose.stretch, shapes)?)?;
        if !surface.is_closed() {
            return Err("its shell is open, and only a closed one can hold gas".to_owned().into());
        }
        let nodes = Vec::from_iter(pose.members.iter().map(|member| member.1));
        let mut triangles = cluster_surface(surface.triangles(), &nodes, spacing);
        let (mut volume, mut area) = (0.0f32, 0.0);
        for [a, b, c] in triangles.iter().map(|corners| corners.map(|corner| nodes[corner as usize] - nodes[0])) {
            (volume, area) = (volume + a.dot(b.cross(c)) / 6.0, area + (b - a).cross(c - a).length() / 2.0);
        }
        if volume.abs() < spacing.powi(3) {
            return Err("its shell encloses less than one particle's volume; use a finer spacing".to_owned().into());
        }
        triangles.iter_mut().filter(|_| volume < 0.0).for_each(|corners| corners.reverse());
        let mut state = Self { rest_size: (volume.abs(), area / triangles.len() as f32), ..default() };
        state.triangles.extend(triangles.iter().map(|corners| corners.map(|corner| pose.members[corner as usize].0)));
        state.gas.amount = ATMOSPHERE * volume.abs();
        Ok(state)
    }
}

/// Gives each awake shell its gas. A triangle is a hole if it has lost a corner, or if one of its edges has been
/// severed.
fn hand_over(
    mut shells: Query<(Entity, &mut GasState, &mut GasPressure), (With<Inflation>, ThisDomain)>,
    damages: Query<&Damage>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { particles, solids, .. } = &mut *domain;
    for (body, state, mut pressure) in &mut shells {
        let GasState { triangles, rest_size, gas, .. } = state.into_inner();
        let solid_slot = |node: Entity| solids.slots.get(particles.slot(node)?).filter(|slot| slot.is_shell);
        let Some((solid, _)) = triangles.iter().find_map(|corners| solid_slot(corners[0])?.handle()) else { continue };
        let is_severed = |a: Entity, b: Entity| damages.get(a).is_ok_and(|damage| damage.severed.contains(&b));
        let intact = |&[a, b, c]: &[Entity; 3]| {
            let [Some(first), Some(second), Some(third)] = [a, b, c].map(solid_slot) else { return None };
            let is_whole = first.handle()?.0 == solid && first.piece == second.piece && first.piece == third.piece;
            let is_cut = !damages.is_empty() && (is_severed(a, b) || is_severed(b, c) || is_severed(c, a));
            (is_whole && !is_cut).then_some([first.indices?.1, second.indices?.1, third.indices?.1])
        };
        gas.triangles.clear();
        gas.triangles.extend(triangles.iter().filter_map(intact));
        let holes = (triangles.len() - gas.triangles.len()) as f32;
        gas.hole_area = holes * rest_size.1;
        if holes > BURST_FRACTION * triangles.len() as f32 {
            pressure.set_if_neq(GasPressure(0.0));
        } else if solids.bodies[solid].body == Some(body) && !solids.bodies[solid].material.is_rigid {
            solids.bodies[solid].gas = Some(std::mem::take(gas));
        }
    }
}

/// Takes the gas back from the solid bodies, and writes its pressure.
fn take_back(
    mut shells: Query<(&mut GasState, &mut GasPressure), (With<Inflation>, Allow<Disabled>)>,
    mut domain: DomainResMut<Domain>,
) {
    for solid in &mut domain.solids.bodies {
        if let Some(gas) = solid.gas.take()
            && let Some(Ok((mut state, mut pressure))) = solid.body.map(|body| shells.get_mut(body))
        {
            (pressure.0, state.gas) = (gas.pressure, gas);
        }
    }
}
