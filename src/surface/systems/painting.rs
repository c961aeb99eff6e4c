//! The systems that put paint on surfels, from brushes and from liquids (Wicke 2007).
//!
//! They run last in `FindSurfaces`. They read the [`Paintable`] and [`PaintBrush`] components and the
//! [`ExtractedParticles`], and write the skins' paint layers and each brush's [`Bristles`].

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::{CurrentDomain, DomainRes, DomainResMut};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::surface::extract::{ExtractedParticle, ExtractedParticles};
use crate::surface::paint::brush::Brush;
use crate::surface::paint::target::{BrushContact, PaintTarget};
use crate::surface::paint_components::{Bristles, PaintBrush, Paintable};
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::paint_layer::PaintLayer;
use crate::surface::surfels::paint_layer::surfel_texels::{MAX_SIDE, SurfelTexels};
use crate::surface::surfels::paint_layer::texel::PaintFilm;
use crate::surface::surfels::paint_layer::texel::Texel;
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::surfel::Surfel;

/// The distance from its centre within which a liquid particle marks a surface, in spacings.
const STAIN_RADIUS: f32 = 0.85;
/// The thickness of the film that an opaque liquid leaves, in m.
const STAIN_THICKNESS: f32 = 3e-4;
/// The number of liquid particles that mark one skin in a frame. If more are near it, they take turns.
const MAX_STAINS_PER_FRAME: usize = 1000;

/// Gives a paint layer to each skin whose owner or an ancestor is [`Paintable`], and removes it from the others. It
/// also restores the paint of a snapshot.
pub(super) fn init_paint(
    mut commands: Commands,
    mut skins: DomainResMut<SkinStore>,
    (paintables, parents, restored): (Query<&Paintable>, Query<&ChildOf>, Query<&RestoredPaint>),
    (extracted, mut problems): (DomainRes<ExtractedParticles>, ResMut<Problems>),
) {
    for skin in skins.iter_mut() {
        let mut ancestors =
            [skin.owner].into_iter().chain(parents.iter_ancestors(skin.owner)).take_while(|_| !paintables.is_empty());
        let found = ancestors.find_map(|entity| Some((entity, *paintables.get(entity).ok()?)));
        let Some((entity, settings)) = found else {
            skin.set_paint(None);
            continue;
        };
        let fault = settings.check().err();
        match &fault {
            None => problems.clear(entity, "paint"),
            Some(cause) => problems.warning(entity, "paint", ProblemKind::InvalidInput, || {
                format!("it is painted with the usual values: {cause}")
            }),
        }
        let saved = restored.get(skin.owner).ok().filter(|_| !skin.base.is_empty());
        if skin.paint.is_none() || saved.is_some() {
            let mut layer = PaintLayer::new(&skin.base, skin.is_irregular);
            layer.time = extracted.time;
            if let Some(saved) = saved {
                saved.restore(&mut layer, &skin.base);
                commands.entity(skin.owner).try_remove::<RestoredPaint>();
            }
            skin.set_paint(Some(layer));
        }
        skin.paint.iter_mut().for_each(|layer| {
            (layer.settings, layer.time) = (fault.as_ref().map_or(settings, |_| default()), extracted.time)
        });
    }
}

/// Moves the brushes, lets liquids stain the skins, and dries and spreads the paint.
pub(super) fn paint(
    mut skins: DomainResMut<SkinStore>,
    (mut order, mut brushes): (BySpawnIndex<PaintBrush>, Query<(Entity, &PaintBrush, &mut Bristles)>),
    (mut brush_states, mut last_time, mut turn): (Local<EntityHashMap<Brush>>, Local<f64>, Local<usize>),
    (substances, mut problems): (Query<&ResolvedSubstance>, ResMut<Problems>),
    extracted: DomainRes<ExtractedParticles>,
    (shapes, current): (ShapeResolver, Res<CurrentDomain>),
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    let dt = ((extracted.time - std::mem::replace(&mut *last_time, extracted.time)) as f32).clamp(0.0, 0.1);
    let mut targets: Vec<_> = skins.iter_mut().filter_map(PaintTarget::new).collect();
    brush_states.retain(|&entity, _| brushes.contains(entity));
    let mut brushes = brushes.iter_many_mut(order.iter());
    while let Some((entity, &wanted, mut bristles)) = brushes.fetch_next() {
        let pose = match wanted.check().and_then(|()| shapes.pose_and_stretch(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                problems.error(entity, "brush", || format!("this brush is ignored: {cause}"));
                continue;
            }
        };
        problems.clear(entity, "brush");
        let brush = brush_states.entry(entity).or_insert_with(|| Brush::new(wanted, pose));
        if brush.settings != wanted {
            brush.refill(wanted);
        }
        brush.stroke(pose, dt, &mut targets);
        if current.is_default() || !targets.is_empty() {
            brush.write_bristles(&mut bristles);
        }
    }
    *turn += 1;
    for target in &mut targets {
        let (reach, owner) = (target.bounds.grown(STAIN_RADIUS * params.spacing), target.skin.owner);
        let takes_stains = dt > 0.0 && target.skin.paint.as_ref().is_some_and(|layer| layer.settings.takes_stains);
        let body = |particle: &ExtractedParticle| particles.sources[particle.body as usize].entity;
        let is_liquid = |particle: &&ExtractedParticle| {
            particle.entity.is_some() && particle.piece.is_none() && particle.foam_life == 0.0
        };
        let extracted_particles = if takes_stains { &extracted.particles[..] } else { &[] };
        let near = extracted_particles
            .iter()
            .filter(is_liquid)
            .filter(|particle| reach.contains(particle.position) && body(particle) != owner);
        let stride = near.clone().count().div_ceil(MAX_STAINS_PER_FRAME).max(1);
        for particle in near.skip(*turn % stride).step_by(stride) {
            if let Ok(substance) = substances.get(body(particle)) {
                stain(target, particle, substance, (dt, stride as f32), params.spacing);
            }
        }
        target.skin.update_paint();
    }
}

/// Lets one liquid particle mark a skin along its path. The particle stands for `turns` frames of `dt` s each.
fn stain(
    target: &mut PaintTarget,
    particle: &ExtractedParticle,
    substance: &ResolvedSubstance,
    (dt, turns): (f32, f32),
    spacing: f32,
) {
    let color = particle.tint.map_or(substance.color, |[red, green, blue]| Color::srgb_u8(red, green, blue));
    let optical_depth = spacing * (substance.clarity.recip() + substance.scattering);
    let film =
        color.to_linear().with_alpha(1.0).to_vec4() * STAIN_THICKNESS * (0.25 * optical_depth - 0.1).clamp(0.0, 1.0);
    let from = particle.position - (particle.velocity * dt).clamp_length_max(2.0 * spacing);
    let contact = BrushContact {
        from,
        to: particle.position,
        radius: STAIN_RADIUS * spacing,
        texel_width: 0.2 * spacing,
        sweep_exposure: 2.0 * turns,
        end_exposure: 30.0 * dt * turns,
    };
    target.apply(contact, |texel, fraction, _| {
        // A clear liquid has an empty film, so this washes off what has not dried.
        texel.exchange(film, fraction);
        texel.dampness += (1.0 - film.thickness() / STAIN_THICKNESS - texel.dampness) * fraction;
    });
}

impl Skin {
    /// Dries and spreads the skin's paint, and updates the surfels that show it.
    pub(crate) fn update_paint(&mut self) {
        if let Some(layer) = &mut self.paint {
            layer.dry_and_spread(&self.base);
            if layer.redraw(&self.base) {
                self.rebuild_splits();
            }
        }
    }
}

/// Paint from a snapshot, which waits on an entity until that has its skin again. It lists the key and the texels of
/// each painted surfel.
#[derive(Component, Clone, Default)]
pub(crate) struct RestoredPaint(pub Vec<(u64, Vec<Texel>)>);

impl RestoredPaint {
    /// Adds the saved paint to a layer. Grids of an impossible size or with invalid numbers are left out.
    pub fn restore(&self, layer: &mut PaintLayer, base: &[Surfel]) {
        let is_grid = |texels: &[Texel]| (0..=MAX_SIDE.ilog2()).any(|level| texels.len() == 1 << (2 * level));
        let valid = self.0.iter().filter(|(_, texels)| is_grid(texels) && texels.iter().all(Texel::is_valid));
        layer.grids.extend(valid.map(|(key, texels)| SurfelTexels::new(*key, texels.clone(), layer.time)));
        layer.remap(base);
    }
}
