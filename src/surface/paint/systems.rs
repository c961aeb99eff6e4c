//! Paint on surfels, from brushes and from liquids (Wicke 2007).

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::brush::Brush;
use super::components::{Bristles, PaintBrush, Paintable};
use super::paint_layer::PaintLayer;
use super::surfel_texels::{MAX_SIDE, SurfelTexels};
use super::target::{BrushContact, PaintTarget};
use super::texel::Texel;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::surface::extract::{ExtractedParticle, ExtractedParticles};
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::store::SkinStore;
use crate::surface::surfels::surfel::Surfel;

/// A particle of liquid marks what is this many spacings from its centre.
const REACH: f32 = 0.85;
/// The film that opaque liquid leaves, in m.
const FILM: f32 = 3e-4;
/// So many particles near one skin leave marks in a frame. If there are more, they take turns.
const MOST_MARKS: usize = 1000;

/// Gives a coat to each skin that is to have one.
pub(crate) fn init_paint(
    mut commands: Commands,
    mut skins: ResMut<SkinStore>,
    (paintables, parents, restored): (Query<&Paintable>, Query<&ChildOf>, Query<&RestoredPaint>),
    (extracted, mut problems): (Res<ExtractedParticles>, ResMut<Problems>),
) {
    for skin in skins.iter_mut() {
        let mut lineage =
            [skin.owner].into_iter().chain(parents.iter_ancestors(skin.owner)).take_while(|_| !paintables.is_empty());
        let found = lineage.find_map(|entity| Some((entity, *paintables.get(entity).ok()?)));
        let Some((entity, settings)) = found else {
            skin.set_coat(None);
            continue;
        };
        let fault = settings.check().err();
        match &fault {
            None => problems.clear(entity, "paint"),
            Some(cause) => {
                problems.warning(entity, "paint", || format!("it is painted with the usual values: {cause}"))
            }
        }
        let saved = restored.get(skin.owner).ok().filter(|_| !skin.whole.is_empty());
        if skin.coat.is_none() || saved.is_some() {
            let mut coat = PaintLayer::new(&skin.whole, skin.is_irregular);
            coat.time = extracted.time;
            if let Some(saved) = saved {
                saved.put(&mut coat, &skin.whole);
                commands.entity(skin.owner).try_remove::<RestoredPaint>();
            }
            skin.set_coat(Some(coat));
        }
        skin.coat.iter_mut().for_each(|coat| {
            (coat.settings, coat.time) = (fault.as_ref().map_or(settings, |_| default()), extracted.time)
        });
    }
}

pub(crate) fn paint(
    mut skins: ResMut<SkinStore>,
    (mut order, mut brushes): (BySpawnIndex<PaintBrush>, Query<(Entity, &PaintBrush, &mut Bristles)>),
    (mut held, mut last, mut turn): (Local<EntityHashMap<Brush>>, Local<f64>, Local<usize>),
    (matters, mut problems): (Query<&ResolvedSubstance>, ResMut<Problems>),
    extracted: Res<ExtractedParticles>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    let dt = ((extracted.time - std::mem::replace(&mut *last, extracted.time)) as f32).clamp(0.0, 0.1);
    let mut canvases: Vec<_> = skins.iter_mut().filter_map(PaintTarget::new).collect();
    held.retain(|&entity, _| brushes.contains(entity));
    let mut brushes = brushes.iter_many_mut(order.iter());
    while let Some((entity, &wanted, mut bristles)) = brushes.fetch_next() {
        let pose = match wanted.check().and_then(|()| shapes.frame(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                problems.error(entity, "brush", || format!("this brush is ignored: {cause}"));
                continue;
            }
        };
        problems.clear(entity, "brush");
        let brush = held.entry(entity).or_insert_with(|| Brush::new(wanted, pose));
        if brush.settings != wanted {
            brush.dip(wanted);
        }
        brush.stroke(pose, dt, &mut canvases);
        brush.bristles(&mut bristles);
    }
    *turn += 1;
    for canvas in &mut canvases {
        let (reach, owner) = (canvas.bounds.grown(REACH * params.spacing), canvas.skin.owner);
        let takes_stains = dt > 0.0 && canvas.skin.coat.as_ref().is_some_and(|coat| coat.settings.takes_stains);
        let body = |mote: &ExtractedParticle| particles.sources[mote.body as usize].entity;
        let is_liquid = |mote: &&ExtractedParticle| mote.entity.is_some() && mote.piece.is_none() && mote.froth == 0.0;
        let motes = if takes_stains { &extracted.motes[..] } else { &[] };
        let near = motes.iter().filter(is_liquid).filter(|mote| reach.contains(mote.position) && body(mote) != owner);
        let stride = near.clone().count().div_ceil(MOST_MARKS).max(1);
        for mote in near.skip(*turn % stride).step_by(stride) {
            if let Ok(matter) = matters.get(body(mote)) {
                stain(canvas, mote, matter, (dt, stride as f32), params.spacing);
            }
        }
        canvas.skin.age_coat();
    }
}

/// The particle stands for so many `turns` of `dt` seconds.
fn stain(
    canvas: &mut PaintTarget,
    mote: &ExtractedParticle,
    substance: &ResolvedSubstance,
    (dt, turns): (f32, f32),
    spacing: f32,
) {
    let color = mote.tint.map_or(substance.color, |[red, green, blue]| Color::srgb_u8(red, green, blue));
    let depth = spacing * (substance.clarity.recip() + substance.scattering);
    let film = color.to_linear().with_alpha(1.0).to_vec4() * FILM * (0.25 * depth - 0.1).clamp(0.0, 1.0);
    let from = mote.position - (mote.velocity * dt).clamp_length_max(2.0 * spacing);
    let dab = BrushContact {
        from,
        to: mote.position,
        radius: REACH * spacing,
        grain: 0.2 * spacing,
        passing: 2.0 * turns,
        resting: 30.0 * dt * turns,
    };
    canvas.apply(dab, |texel, share, _| {
        // So clear liquid washes off what has not dried.
        texel.exchange(film, share);
        texel.dampness += (1.0 - film.w / FILM - texel.dampness) * share;
    });
}

impl Skin {
    pub(crate) fn age_coat(&mut self) {
        if let Some(coat) = &mut self.coat {
            coat.age(&self.whole);
            if coat.redraw(&self.whole) {
                self.split_again();
            }
        }
    }
}

/// Waits on an entity until that has its skin again: each daub's key and texels.
#[derive(Component, Serialize, Deserialize, Clone, Default)]
pub(crate) struct RestoredPaint(pub Vec<(u64, Vec<Texel>)>);

impl RestoredPaint {
    pub fn put(&self, coat: &mut PaintLayer, base: &[Surfel]) {
        let is_grid = |texels: &[Texel]| (0..=MAX_SIDE.ilog2()).any(|level| texels.len() == 1 << (2 * level));
        let sound = self.0.iter().filter(|(_, texels)| is_grid(texels) && texels.iter().all(Texel::is_sound));
        coat.daubs.extend(sound.map(|(key, texels)| SurfelTexels::new(*key, texels.clone(), coat.time)));
        coat.fit(base);
    }
}
