//! A brush of seven tufts, each a mass on a spring with paint of its own (after Wicke 2007).
//!
//! The tufts collide one by one, so the brush splits over an edge by itself. The painting system steps it once a frame,
//! and it exchanges paint with the texels that the tufts touch.

use bevy::prelude::*;

use super::target::{BrushContact, PaintTarget};
use crate::surface::paint_components::{Bristles, PaintBrush};
use crate::surface::surfels::paint_layer::texel::PaintFilm;
use crate::surface::surfels::paint_layer::texel::Wet;

/// The number of tufts in a brush: one in the middle, and six around it.
const TUFTS: usize = 7;
/// The length of a step of the tufts' springs, in s.
const STEP: f32 = 1.0 / 240.0;
/// The natural frequency of a tuft's spring, in rad/s.
const STIFFNESS: f32 = 90.0;
/// The fraction of its velocity that a tuft keeps in each step.
const KEPT: f32 = 0.7;
/// The move in one frame beyond which a brush counts as lifted and put down elsewhere, in radii of the brush.
const JUMP: f32 = 40.0;
/// The radius of one tuft, in radii of the brush.
const WIDTH: f32 = 0.48;
/// The distance of the outer tufts from the middle one, in radii of the brush.
const RING: f32 = 0.55;
/// The length of stroke that the paint on the tips lasts for, in radii of the brush. The rest of the supply is in a
/// reservoir, which keeps its colour.
const TIP: f32 = 10.0;

/// One bundle of bristles.
#[derive(Clone, Copy, Default)]
struct Tuft {
    /// The position of its tip in the world, in m.
    tip: Vec3,
    /// The displacement of its tip in the last step, in m.
    pace: Vec3,
    /// How far a surface holds its tip back from its rest position, in m.
    push: Vec3,
    /// Where it last painted, while it touches a surface.
    mark: Option<Vec3>,
    /// The paint on its tip.
    film: Wet,
    /// The volume of fresh paint that is left to refill its tip, in m³.
    store: f32,
}

/// The state of one [`PaintBrush`].
pub(crate) struct Brush {
    pub settings: PaintBrush,
    /// The pose of the handle in the last frame.
    pose: Isometry3d,
    tufts: [Tuft; TUFTS],
}

impl Brush {
    pub fn new(settings: PaintBrush, pose: Isometry3d) -> Self {
        let mut brush = Self { settings, pose, tufts: default() };
        brush.dip(settings);
        brush.lift();
        brush
    }

    /// Takes new settings, and replaces all its paint with a fresh supply.
    pub fn dip(&mut self, settings: PaintBrush) {
        self.settings = settings;
        // No two hold the same, which leaves the marks of bristles.
        let (films, width) =
            (std::array::from_fn::<_, TUFTS, _>(|tuft| self.fresh(tuft)), 2.0 * settings.radius / TUFTS as f32);
        for (tuft, film) in self.tufts.iter_mut().zip(films) {
            let on_tip = (settings.supply / (TIP * settings.radius)).min(1.0);
            (tuft.film, tuft.store) = (
                film * on_tip,
                (settings.supply - TIP * settings.radius).max(0.0) * width * film.thickness().max(1e-12),
            );
        }
    }

    /// The film of fresh paint on a tuft. No two tufts hold the same amount, which leaves the marks of bristles.
    fn fresh(&self, tuft: usize) -> Wet {
        self.settings.color.to_linear().with_alpha(1.0).to_vec4()
            * self.settings.thickness
            * [1.0, 1.4, 0.7, 1.2, 0.6, 1.3, 0.8][tuft]
    }

    /// Pulls the tips back to the handle. They spring out from there, and so stop at the first surface.
    fn lift(&mut self) {
        self.tufts.iter_mut().for_each(|tuft| {
            *tuft = Tuft { tip: self.pose.translation.into(), film: tuft.film, store: tuft.store, ..default() }
        });
    }

    /// Writes the tufts' tips and their mean deflection to the public component.
    pub fn bristles(&self, bristles: &mut Bristles) {
        bristles.tips.splice(.., self.tufts.map(|tuft| tuft.tip));
        bristles.push = self.tufts.iter().map(|tuft| tuft.push).sum::<Vec3>() / TUFTS as f32;
    }

    /// Moves the handle to a new pose over `dt` s, in several steps, and paints whatever the tufts touch on the way.
    pub fn stroke(&mut self, pose: Isometry3d, dt: f32, targets: &mut [PaintTarget]) {
        let (mut start, radius) = (std::mem::replace(&mut self.pose, pose), self.settings.radius);
        let mut distance = start.translation.distance(pose.translation);
        if distance > JUMP * radius {
            self.lift();
            (start, distance) = (pose, 0.0);
        }
        let steps = (dt / STEP).max(2.0 * distance / radius).round().clamp(4.0, 80.0) as u32;
        for step in 1..=steps {
            let fraction = step as f32 / steps as f32;
            let current_pose = Isometry3d::new(
                start.translation.lerp(pose.translation, fraction),
                start.rotation.slerp(pose.rotation, fraction),
            );
            for tuft in 0..TUFTS {
                let contact = self.swing(tuft, current_pose, targets);
                let Tuft { tip, mark: last_contact, .. } = self.tufts[tuft];
                match contact {
                    Some(_)
                        if step < steps
                            && last_contact.is_some_and(|last_contact| last_contact.distance(tip) < radius) => {}
                    Some(target) => {
                        self.paint(tuft, if step == steps { dt.max(STEP) } else { 0.0 }, &mut targets[target])
                    }
                    None => self.tufts[tuft].mark = None,
                }
            }
        }
    }

    /// Advances a tuft by one Verlet step, and returns the index of the target that it is pressed on.
    fn swing(&mut self, index: usize, pose: Isometry3d, targets: &[PaintTarget]) -> Option<usize> {
        let (PaintBrush { radius, length, .. }, tuft) = (self.settings, &mut self.tufts[index]);
        let radial =
            if index == 0 { Vec2::ZERO } else { Vec2::from_angle(0.3 + index as f32 * std::f32::consts::FRAC_PI_3) };
        let splay = RING * radius * (1.0 + (tuft.push.length() / length).min(1.0));
        let rest = pose * Vec3::new(radial.x * splay, -length, radial.y * splay);
        let predicted = tuft.tip
            + (tuft.pace * KEPT + (rest - tuft.tip) * (STIFFNESS * STEP).powi(2))
                .clamp_length_max(radius.max(0.25 * length));
        let faces_handle = |&(normal, depth): &(Vec3, f32)| {
            (0.0..length).contains(&depth) && normal.dot(Vec3::from(pose.translation) - predicted) > -0.25 * length
        };
        let contact = targets
            .iter()
            .enumerate()
            .find_map(|(index, target)| Some((index, target.depth(predicted).filter(faces_handle)?)));
        let tip = contact.map_or(predicted, |(_, (normal, depth))| predicted + normal * depth);
        (tuft.pace, tuft.tip) = (if contact.is_some() { 0.8 * (tip - tuft.tip) } else { tip - tuft.tip }, tip);
        tuft.push = contact.map_or(Vec3::ZERO, |_| tip - rest);
        contact.map(|contact| contact.0)
    }

    /// Exchanges paint with a target along a tuft's path since it last painted, and refills its tip. The tip also rests
    /// at the end of the path for `dt` s.
    fn paint(&mut self, index: usize, dt: f32, target: &mut PaintTarget) {
        let (PaintBrush { radius, length, .. }, fresh_film, tuft) =
            (self.settings, self.fresh(index), &mut self.tufts[index]);
        let contact = BrushContact {
            from: tuft.mark.replace(tuft.tip).unwrap_or(tuft.tip),
            to: tuft.tip,
            radius: WIDTH * radius * (1.0 + (tuft.push.length() / length).min(1.0)),
            grain: radius / 7.0,
            passing: 0.8,
            resting: 8.0 * dt,
        };
        let area = TIP * radius * 2.0 * radius / TUFTS as f32;
        target.apply(contact, |texel, fraction, own_area| {
            tuft.film -= texel.exchange(tuft.film, fraction.min(area / own_area)) * (own_area / area);
            let refill = ((fresh_film.thickness() - tuft.film.thickness()) * area).min(tuft.store).max(0.0);
            (tuft.film, tuft.store) =
                (tuft.film + fresh_film * (refill / (area * fresh_film.thickness().max(1e-12))), tuft.store - refill);
        });
    }

    /// All the paint on its tips, as a colour times a volume, and then that volume in m³.
    #[cfg(test)]
    pub fn held(&self) -> Vec4 {
        self.tufts.iter().map(|tuft| tuft.film).sum::<Vec4>()
            * (TIP * 2.0 * self.settings.radius.powi(2) / TUFTS as f32)
    }
}
