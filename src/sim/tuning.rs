//! The constants that tune the physical models and their solvers, under the module that chiefly uses them.
//!
//! They were chosen by experiment, and changing one changes the results. Many are in units of the spacing, or of
//! √(spacing / gravity), so that they hold at any scale. `docs/methods.md` names the test that holds each method to
//! theory. Constants that follow from mathematics or from a paper, and sizes of buffers, stay with their code.

// sim::particles::set

/// How many times lighter than the heaviest liquid particle a particle must be to count as light, and so in danger of
/// being flung about.
pub(crate) const LIGHT_MASS_RATIO: f32 = 20.0;

// sim::sph::kernel

/// The SPH kernel's smoothing length, in spacings. At 1.0 the particles lock into a soft glass, and a tank sloshes 8 %
/// too fast.
pub(crate) const SMOOTHING_LENGTH: f32 = 1.05;

// sim::sph::multires_kernel

/// The correction factor on the kernel weight that a fine particle gets from a merged neighbour. Where the two sizes
/// meet on a lattice, the mean smoothing length gives the fine side a third too much. Uncorrected, a mixture packs
/// closer, and pressure mixes the sizes.
pub(crate) const MERGED_NEIGHBOR_CORRECTION: f32 = 0.75;
/// The correction factor on the kernel weight that a merged particle gets from a fine neighbour. Where the two sizes
/// meet on a lattice, the mean smoothing length gives the merged side three tenths too little. Uncorrected, a mixture
/// packs closer, and pressure mixes the sizes.
pub(crate) const FINE_NEIGHBOR_CORRECTION: f32 = 1.42;

// sim::fluid::pressure::dfsph

/// The mean change of density in a substep that the divergence solve may leave, as a fraction of the rest density. It
/// is loose because the warm start continues that solve in the next substep; only a hard impact makes it repeat at
/// once.
pub(crate) const DIVERGENCE_TOLERANCE: f32 = 1e-2;
/// The Jacobi relaxation factor of the density solve. Its result is mostly not carried into the next substep, so it
/// needs less of a margin of stability than the divergence solve.
pub(crate) const DENSITY_RELAXATION: f32 = 0.5;
/// The Jacobi relaxation factor of the divergence solve. That solve is warm-started and went unstable at 0.6, so it has
/// a wide margin.
pub(crate) const DIVERGENCE_RELAXATION: f32 = 0.42;
/// The fastest rate at which the density solve undoes existing compression, in densities per second. Undoing it at
/// once would make overlapping particles burst apart.
pub(crate) const MAX_DECOMPRESSION_RATE: f32 = 3.0;
/// The fraction of the warm-start pressure that fast, shallow liquid loses in each substep.
pub(crate) const PRESSURE_WARM_START_DECAY: f32 = 0.03;
/// The depth, in spacings, down to which fast liquid keeps the density solve's pressure in its warm start. In a deeper
/// column the solves converge too slowly for that: it would oscillate with growing speed, and so go on counting as
/// fast.
pub(crate) const PRESSURE_WARM_START_DEPTH: f32 = 15.0;
/// The iterations that a density solve usually needs. More show that it bears weight which the divergence solve's warm
/// start still lacks, so the next divergence solve takes at least as many iterations as the excess.
pub(crate) const TYPICAL_DENSITY_ITERATIONS: u32 = 4;
/// The most iterations that a slow density solve can force on the next divergence solve. What that solve finds is
/// carried forward and so acts late, and more of it would make a deep column oscillate.
pub(crate) const MAX_FORCED_DIVERGENCE_ITERATIONS: u32 = 3;
/// The iterations added to the density solve's minimum for each further multiple of the depth at which pressure starts
/// to shorten the substep. That solve acts at once and damps a deep column's oscillation, but an iteration spreads its
/// result by only a particle or two.
pub(crate) const DENSITY_ITERATIONS_PER_DEPTH: f32 = 2.5;
/// The cap on the minimum number of iterations that the density solve takes in deep liquid.
pub(crate) const MAX_FORCED_DENSITY_ITERATIONS: u32 = 10;

// sim::fluid::pressure::pcisph

/// The fewest iterations that a PCISPH solve takes.
pub(crate) const MIN_PCISPH_ITERATIONS: u32 = 3;

// sim::fluid::pressure::rigid_coupling

/// The most times that a rigid body's 6 × 6 coupling system is solved after one Jacobi pass. Each repeat leaves out the
/// particles whose pressure has dropped to zero.
pub(crate) const MAX_RIGID_COUPLING_ITERATIONS: u32 = 4;
/// The trace of a rigid body's inverse mass matrix times its coupling matrix, up to which one coupling solve per pass
/// is enough. Such a body is heavy compared with the particles that press on it.
pub(crate) const MAX_HEAVY_BODY_LOOP_GAIN: f32 = 2.0;

// sim::fluid::pressure::solver

/// The factor by which a pressure solve cuts its Jacobi relaxation factor after an iteration that raised the residual.
pub(crate) const JACOBI_BACKOFF_FACTOR: f32 = 0.7;
/// The largest back-off that one pressure solve hands to the next, whose Jacobi relaxation factor is divided by one
/// plus the back-off.
pub(crate) const MAX_JACOBI_BACKOFF: f32 = 3.0;
/// The fraction of the Jacobi relaxation factor's back-off that is left after each pressure solve.
pub(crate) const JACOBI_BACKOFF_DECAY: f32 = 0.98;
/// The number of successive improving iterations after which a pressure solve's momentum reaches one half. Most solves
/// take only three, so the momentum must build up sooner than in Nesterov's own sequence.
pub(crate) const JACOBI_MOMENTUM_DELAY: f32 = 0.8;

// sim::fluid::pressure::wcsph

/// The CFL number of sound in WCSPH: the most spacings that it may travel in a substep.
pub(crate) const WCSPH_CFL: f32 = 0.8;
/// The largest density error that WCSPH turns into pressure, as a multiple of the square root of
/// `SlushSettings::compression`. Overlapping particles would otherwise burst apart.
pub(crate) const MAX_WCSPH_DENSITY_ERROR: f32 = 3.0;

// sim::fluid::viscosity::cg

/// The largest factor by which the implicit viscosity solve discounts the squared residual of a particle or body that
/// is under strong drag. Without a cap, a very viscous lump could hang in the air.
pub(crate) const MAX_VISCOSITY_RESIDUAL_DISCOUNT: f32 = 100.0;

// sim::fluid::viscosity::explicit

/// The artificial kinematic viscosity that any fluid has at least, in units of spacing·√(spacing·g). It damps the
/// particles' jitter.
pub(crate) const MIN_KINEMATIC_VISCOSITY: f32 = 0.018;
/// The kinematic viscosity above which a fluid takes the implicit solve, in units of spacing·√(spacing·g). The explicit
/// pass would visibly brake its rigid rotation.
pub(crate) const IMPLICIT_VISCOSITY_THRESHOLD: f32 = 8.0 * MIN_KINEMATIC_VISCOSITY;
/// The kinematic viscosity that a solid's surface has for the fluid that rubs it, in units of spacing·√(spacing·g).
pub(crate) const SOLID_SURFACE_VISCOSITY: f32 = 0.5;
/// The artificial kinematic viscosity of nearly still liquid, in units of spacing·√(pressure/density). It absorbs the
/// energy that settling into a closer packing frees, which is in proportion to the pressure.
pub(crate) const REST_VISCOSITY: f32 = 0.17;
/// The artificial kinematic viscosity where fine and merged particles meet, in units of spacing·√(pressure/density). It
/// acts at any speed, since the particles there shuffle however the liquid flows.
pub(crate) const RESOLUTION_BOUNDARY_VISCOSITY: f32 = 0.4;
/// The flow speed at which the artificial viscosity of still liquid is halved at depth, in units of
/// √(pressure/density). It is the speed at which particles settle into a closer packing.
pub(crate) const REST_VISCOSITY_DEEP_HALF_SPEED: f32 = 0.14;
/// The flow speed at which the artificial viscosity of still liquid is halved near the surface, where the pressure is
/// low, in units of √(spacing·g).
pub(crate) const REST_VISCOSITY_HALF_SPEED: f32 = 0.05;
/// The largest fraction of a dynamic body's slip that explicit viscous drag may remove in one substep.
pub(crate) const MAX_VISCOUS_BODY_DRAG: f32 = 0.7;

// sim::fluid::viscosity::implicit

/// A particle's implicit viscous drag on its neighbours along one axis, as a multiple of its Σ −(dW/dr)/r. It estimates
/// the diagonal for the Jacobi preconditioner.
pub(crate) const VISCOSITY_DIAGONAL_FACTOR: f32 = 2.8;
/// The largest implicit viscous drag in a substep, as a multiple of the particle's mass. Single precision resolves no
/// more.
pub(crate) const MAX_IMPLICIT_VISCOUS_DRAG: f32 = 1e6;
/// The smallest shear rate at which a non-Newtonian viscosity is evaluated, in 1/s. It is how fast a heap creeps just
/// short of its yield stress.
pub(crate) const MIN_SHEAR_RATE: f32 = 0.003;
/// The residual force that the implicit viscosity solve may leave, as a fraction of the liquid's weight.
pub(crate) const VISCOSITY_TOLERANCE: f32 = 0.003;
/// The smallest gravity from which the implicit viscosity solve's tolerance is found, in m/s². It keeps the tolerance
/// above zero in a weightless scene.
pub(crate) const VISCOSITY_TOLERANCE_MIN_GRAVITY: f32 = 0.02;
/// The drag coefficient of a nozzle on a particle inside it, in units of viscosity × spacing. Without it, a viscous
/// thread's weight would draw it out faster than it is poured.
pub(crate) const NOZZLE_DRAG: f32 = 30.0;

// sim::fluid::viscosity::wall_friction

/// The coefficient c in the turbulent wall stress c·ρ·u², for a smooth open channel. It is Darcy's friction factor over
/// eight.
pub(crate) const SKIN_FRICTION_COEFFICIENT: f32 = 0.003;
/// The rate at which a lone drop slows on a boundary, in units of √(g/spacing). At a spacing of 5 cm it is that of a
/// film of water 1.3 mm deep, 3ν/h².
pub(crate) const WALL_FILM_DRAG_RATE: f32 = 0.125;
/// The collider friction coefficient at which a liquid's skin friction and film drag have their nominal values. They
/// grow in proportion to the coefficient, up to twice those values.
pub(crate) const NOMINAL_WALL_FRICTION: f32 = 0.5;
/// The scale of a pseudo-random acceleration of the particles that are pressed on a boundary, as a fraction of gravity.
/// No real wall is even, and this topples a column of particles that stand exactly on each other.
pub(crate) const BOUNDARY_ROUGHNESS: f32 = 1e-3;

// sim::fluid::backpressure

/// The time in which compression around a nozzle is undone, in units of √(spacing/g).
pub(crate) const NOZZLE_EXPANSION_TIME: f32 = 0.3;
/// The fewest substeps over which compression around a nozzle is undone.
pub(crate) const MIN_NOZZLE_EXPANSION_SUBSTEPS: f32 = 2.0;
/// The fastest expansion around a nozzle, as a multiple of the emitter's rate. It keeps the fluid from bursting.
pub(crate) const MAX_NOZZLE_EXPANSION_RATE: f32 = 2.0;

// sim::fluid::density

/// The floor on the diagonal of the pressure system, in units of 1/(mass·spacing²). It keeps the pressure finite for
/// particles that barely touch. In the bulk the diagonal is about 0.25.
pub(crate) const MIN_PRESSURE_DIAGONAL: f32 = 0.01;
/// The compression, as a fraction of the rest density, above which a particle's velocity is jittered. Such particles
/// may lie on the very same spot, where the kernel gradient cannot part them.
pub(crate) const JITTER_COMPRESSION_THRESHOLD: f32 = 0.25;

// sim::fluid::diffuse_particles

/// The most diffuse particles that one fluid particle emits in a time of √(spacing/g), at a `spray` of one.
pub(crate) const SPRAY_EMISSION_RATE: f32 = 6.0;
/// The particle speeds at which the emission of spray starts and is at its full rate, in units of √(spacing·g).
pub(crate) const SPRAY_SPEED_RANGE: (f32, f32) = (0.8, 3.0);
/// The rates at which neighbours approach a particle when its emission of spray starts and is at its full rate, in
/// units of √(g/spacing).
pub(crate) const SPRAY_APPROACH_RATE_RANGE: (f32, f32) = (0.15, 0.8);
/// The highest pressure at which a particle emits spray, in spacings of hydrostatic depth. No air gets to a particle
/// under more, unless it is at the surface.
pub(crate) const MAX_SPRAY_DEPTH: f32 = 4.0;
/// The radius within which a diffuse particle samples the SPH particles, in spacings.
pub(crate) const DIFFUSE_SAMPLE_RADIUS: f32 = 1.4;
/// The sum of the weights that a diffuse particle samples in the bulk of the liquid, where its immersion is one.
pub(crate) const DIFFUSE_BULK_WEIGHT: f32 = 4.6;
/// The immersion, from 0 in the air to 1 in the bulk, below which a diffuse particle is spray and flies freely.
pub(crate) const MAX_SPRAY_IMMERSION: f32 = 0.04;
/// The immersion, from 0 in the air to 1 in the bulk, at which a diffuse particle floats as foam.
pub(crate) const FOAM_IMMERSION: f32 = 0.22;
/// The fastest that a diffuse bubble rises through the liquid, in units of √(spacing·g).
pub(crate) const MAX_BUBBLE_RISE_SPEED: f32 = 0.7;

// sim::fluid::gap_film

/// The speed across a gap up to which the correction for the liquid film between a body and a boundary acts in full, in
/// units of √(spacing·g). It fades out by twice this, since the particles' force on a faster body is mostly true drag.
pub(crate) const MAX_FILM_SPEED: f32 = 0.25;
/// The time in which the drag of the liquid film between a body and a boundary slows the body, in units of
/// √(spacing/g).
pub(crate) const FILM_DAMPING_TIME: f32 = 1.0;
/// The cosine above which two normals count as parallel in the film correction's search for gaps. Faces of one collider
/// that agree this well form one gap, and a gap that agrees this well with the vertical is at a floor or a ceiling.
pub(crate) const FILM_PARALLEL_COSINE: f32 = 0.7;
/// The widest gap beside a submerged body that gets the film correction, in spacings. Up to three layers of particles
/// can hold a body that is nearly as dense as the liquid.
pub(crate) const MAX_SUBMERGED_FILM_GAP: f32 = 3.3;
/// The widest gap beside a floating body that gets the film correction, in spacings. It is only one layer, since the
/// body's draught is better left to the particles. A wider gap at a body's side also counts as open to the liquid.
pub(crate) const MAX_FLOATING_FILM_GAP: f32 = 1.0;
/// The fraction of a rigid body's volume that must be below the liquid's surface for it to count as submerged.
pub(crate) const SUBMERGED_VOLUME_FRACTION: f32 = 0.999;

// sim::fluid::gradient_correction

/// The fraction of the pressure's spurious shear stress that the gradient correction removes. With all of it gone,
/// nothing would absorb the work that the density solve does on the particles' arrangement, and a slow flow could keep
/// itself going.
pub(crate) const GRADIENT_CORRECTION_STRENGTH: f32 = 0.89;
/// The fraction by which the gradient correction is weakened in the first layer on a fixed boundary. A boundary is
/// taken for a flat mirror. Where that is wrong, the error is a stress that grows with depth and pumps that layer along
/// the boundary, which would keep a pool on bumpy ground moving.
pub(crate) const GRADIENT_CORRECTION_BOUNDARY_REDUCTION: f32 = 0.2;
/// A dynamic body's part of the gradient correction's moment matrix, as a multiple of a flat mirror's. An error there
/// would be a lift, so it was fitted so that balls and boxes five spacings wide sink as readily as they rise.
pub(crate) const GRADIENT_CORRECTION_BODY_FACTOR: f32 = 1.06;
/// The largest pressure impulse that the gradient correction acts on, in units of the particle's inverse diagonal over
/// the substep. The force is explicit, so it needs a cap. Only a violent impact, or a gas among heavy liquid, reaches
/// it.
pub(crate) const GRADIENT_CORRECTION_MAX_IMPULSE: f32 = 0.15;
/// The flow speed at which the gradient correction starts to fade out, in units of √(spacing·g). The inertia of faster
/// flow is far above the spurious yield stress, so the cost is saved.
pub(crate) const GRADIENT_CORRECTION_FADE_SPEED: f32 = 1.2;
/// The gradient of a boundary's density, in 1/spacing, below which the gradient correction counts the boundary only in
/// part. The particle is then at the edge of the boundary's support.
pub(crate) const MIN_BOUNDARY_GRADIENT: f32 = 0.1;

// sim::fluid::sedimentation

/// The largest volume of a body that gets the sedimentation correction, in particle volumes. A larger body breaks out
/// of the particles around it by itself.
pub(crate) const MAX_SEDIMENTATION_VOLUME: f32 = 200.0;
/// The speed through the liquid up to which the sedimentation correction acts in full, in units of √(spacing·g). It
/// fades out by twice this.
pub(crate) const MAX_SEDIMENTATION_SPEED: f32 = 0.2;
/// The time in which the sedimentation correction's drag slows a body as dense as the liquid, in units of √(spacing/g).
pub(crate) const SEDIMENTATION_DRAG_TIME: f32 = 1.0;
/// The cosine between a body's normal and the vertical above which the sedimentation correction counts a particle as on
/// top of the body or under it, rather than at its side.
pub(crate) const SEDIMENTATION_VERTICAL_COSINE: f32 = 0.5;

// sim::fluid::surface_distance

/// The cap on a particle's distance from the nearest place that needs fine particles, in spacings.
pub(crate) const MULTIRES_MAX_SURFACE_DISTANCE: f32 = 12.0;
/// The density gradient, in 1/spacing, above which multiresolution takes a particle to be at a free surface if it was
/// near one before. Deep down, freshly split particles can have such a gradient too.
pub(crate) const MULTIRES_SURFACE_GRADIENT: f32 = 0.3;
/// The distance from the surface, in spacings, within which multiresolution counts a particle as near it. Fine
/// particles that lie deeper count as at the resolution boundary.
pub(crate) const MULTIRES_NEAR_SURFACE_DISTANCE: f32 = 2.5;
/// The density gradient, in 1/spacing, above which multiresolution takes a particle to be at a free surface although it
/// was not near one before, as at a new cavity.
pub(crate) const MULTIRES_CAVITY_GRADIENT: f32 = 0.7;
/// The deficit of number density above which multiresolution takes any particle to be at a free surface or a cavity.
pub(crate) const MULTIRES_CAVITY_DEFICIT: f32 = 0.5;
/// The highest pressure at which multiresolution looks for a free surface by its density gradient, in spacings of
/// hydrostatic depth. No surface bears more.
pub(crate) const MULTIRES_MAX_SURFACE_PRESSURE: f32 = 2.0;
/// The distance from the surface, in spacings, from which merged particles are clear of the fine ones.
pub(crate) const MULTIRES_INTERIOR_DISTANCE: f32 = 9.0;

// sim::fluid::surface_tension

/// The strength of the pairwise cohesion in the bulk, as a fraction of the surface tension. Pairs across an interface
/// repel with the same fraction of its tension.
pub(crate) const BULK_COHESION: f32 = 0.1;
/// What the pairwise cohesion gains, as a multiple of the surface tension, for each unit of number density that the
/// sparser particle of a pair lacks. It holds the particles that stick out of a surface.
pub(crate) const EDGE_COHESION: f32 = 1.5;
/// The deficit of number density that surface tension ignores, since a particle in the bulk may lack this much.
pub(crate) const TENSION_DEFICIT_THRESHOLD: f32 = 0.05;
/// The range to which surface tension clamps the curvature, in 1/spacing. Sharper dents and points are noise.
pub(crate) const TENSION_CURVATURE_RANGE: (f32, f32) = (-0.5, 1.0);
/// The weight of a particle's own color gradient in the smoothed one from which surface tension takes its normals, in
/// 1/spacing². Each neighbor's weight is −(dW/dr)/r.
pub(crate) const COLOR_GRADIENT_SELF_WEIGHT: f32 = 0.3;
/// The total of the weights in surface tension's smoothed color gradient, in 1/spacing², by which the sum is
/// normalized.
pub(crate) const COLOR_GRADIENT_TOTAL_WEIGHT: f32 = 2.4;

// sim::fluid::time_step

/// The fluid's CFL number: the most spacings that the fastest particle may move in a substep.
pub(crate) const FLUID_CFL: f32 = 0.8;
/// The longest substep that gravity allows the fluid, in units of √(spacing/g). At twice this, still water trembles.
pub(crate) const MAX_GRAVITY_SUBSTEP: f32 = 0.12;
/// The most by which viscosity or the absence of liquid lengthens a substep. Longer ones only add iterations.
pub(crate) const MAX_SUBSTEP_LENGTHENING: f32 = 2.0;
/// The CFL number for the speed √(pressure/density), in spacings per substep. Pressure makes the particles' arrangement
/// stiff, and the substeps integrate that explicitly. The limit binds from about 18 particles deep.
pub(crate) const PRESSURE_CFL: f32 = 0.5;
/// The time over which the pressure that limits the substep is averaged, in units of √(spacing/g). A short substep
/// raises the pressure that corrects compression, so the last value alone would make the two oscillate together.
pub(crate) const PRESSURE_AVERAGING_TIME: f32 = 3.0;
/// The shortest substep that pressure can demand, as a fraction of gravity's limit. It keeps crushed liquid from
/// stopping the clock.
pub(crate) const MIN_PRESSURE_SUBSTEP_FRACTION: f32 = 0.2;
/// The factor on the substep's limits from speed and gravity under PCISPH and WCSPH. They have no divergence solve, and
/// so leave the particles' motion compressing.
pub(crate) const NON_DFSPH_SUBSTEP_FACTOR: f32 = 0.5;
/// The number of pressure iterations from which a substep counts as too long, so that the next is shortened.
pub(crate) const SLOW_PRESSURE_ITERATIONS: u32 = 16;

// sim::fluid::vorticity

/// The acceleration of vorticity confinement at a `swirl` of one, in units of spacing × vorticity².
pub(crate) const CONFINEMENT_STRENGTH: f32 = 0.22;
/// The vorticity above which vorticity confinement grows only linearly with it, in units of √(g/spacing).
pub(crate) const CONFINEMENT_MAX_VORTICITY: f32 = 0.5;
/// The relative change of the vorticity's magnitude over one spacing, below which vorticity confinement fades out. Such
/// even vorticity has no core to push around.
pub(crate) const CONFINEMENT_MIN_GRADIENT: f32 = 0.1;

// sim::fluid::wetting

/// The length of contact line, in spacings, that a particle stands for on a boundary that the liquid wets, for a colour
/// gradient of 1/spacing.
pub(crate) const WETTING_CONTACT_LINE_LENGTH: f32 = 1.0;
/// The length of contact line, in spacings, that a particle stands for on a boundary that repels the liquid, for a
/// colour gradient of 1/spacing. A receding contact line is overhung, which halves its gradient.
pub(crate) const NONWETTING_CONTACT_LINE_LENGTH: f32 = 2.0;
/// The drag coefficient of a particle on a moving contact line, in units of √(mass·tension). Without it, Young's force
/// would fire particles off along the boundary.
pub(crate) const CONTACT_LINE_DRAG: f32 = 2.0;

// plugin::fluids::air

/// The gradient of number density beyond which a particle is exposed to empty space, in 1/spacing. Exposed liquid gets
/// a band of air, and exposed gas may be despawned.
pub(crate) const AIR_EXPOSURE_GRADIENT: f32 = 0.25;
/// The deficit in number density beyond which a gas particle is exposed to empty space (dimensionless).
pub(crate) const AIR_EXPOSURE_DEFICIT: f32 = 0.2;
/// The number of neighbours in a single layer of particles. Gas with no more, and none of them liquid, counts as
/// exposed to empty space, since a boundary's mirror image would make such a layer look like the bulk.
pub(crate) const GAS_MONOLAYER_NEIGHBORS: usize = 12;
/// The least distance from a new particle of an air band to any other particle, in spacings.
pub(crate) const AIR_BAND_CLEARANCE: f32 = 0.88;
/// The fewest neighbours that a liquid particle needs to get a band of air. With fewer it is spray. Exposed gas with
/// fewer liquid neighbours than this is slowed by the ambient air.
pub(crate) const AIR_BAND_MIN_NEIGHBORS: usize = 10;
/// The fraction of its neighbours that must be liquid for a gas particle to count as a bubble.
pub(crate) const BUBBLE_LIQUID_FRACTION: f32 = 0.75;
/// The pressure beyond which a gas particle counts as a bubble, as a depth of the lightest liquid, in spacings.
pub(crate) const BUBBLE_PRESSURE_HEAD: f32 = 3.0;
/// The speed above which the ambient air, which is not simulated, slows exposed gas, in units of
/// `SimParams::gravity_speed_scale`.
pub(crate) const GAS_DAMPING_MIN_SPEED: f32 = 0.5;
/// The rate at which the ambient air, which is not simulated, damps the velocity of fast exposed gas, in units of
/// 1/`SimParams::gravity_time_scale`.
pub(crate) const GAS_DAMPING_RATE: f32 = 4.0;

// plugin::fluids::air_pockets

/// The time between flood fills for enclosed gas, in simulated s.
pub(crate) const AIR_POCKET_INTERVAL: f64 = 0.125;
/// The radius within which a liquid particle blocks the flood fill for enclosed gas, in spacings. The widest gaps in a
/// liquid have a radius of 0.71.
pub(crate) const AIR_POCKET_LIQUID_RADIUS: f32 = 0.75;
/// The radius within which a solid particle blocks the flood fill for enclosed gas, in spacings. It is more than a
/// liquid's, since a shell may be stretched.
pub(crate) const AIR_POCKET_SOLID_RADIUS: f32 = 1.0;
/// The distance from a gas particle within which a cell's centre counts as gas in the flood fill for enclosed gas, in
/// spacings. No point is further than 0.87 from a site of a cubic lattice.
pub(crate) const AIR_POCKET_GAS_RADIUS: f32 = 0.9;

// plugin::fluids::color_diffusion

/// The largest product of diffusivity and time step for which one explicit pass of colour diffusion is stable, in
/// spacings².
pub(crate) const MAX_COLOR_DIFFUSION_NUMBER: f32 = 0.12;
/// The most passes of colour diffusion in one tick. A diffusivity that needed more would mix each neighbourhood evenly
/// within a tick in any case.
pub(crate) const MAX_COLOR_DIFFUSION_PASSES: f32 = 8.0;
/// The offset that is added to each linear colour channel before its logarithm is diffused (dimensionless). Without it,
/// black would absorb every other colour.
pub(crate) const COLOR_LOG_OFFSET: f32 = 0.01;
/// The rate of change of a linear colour channel below which colour diffusion lets a particle sleep, in 1/s.
pub(crate) const COLOR_SLEEP_RATE: f32 = 1e-3;

// plugin::fluids::multiresolution

/// The distance from a surface beyond which liquid particles may merge, in spacings. It is well above the depth at
/// which they split, so that none flickers between the two sizes.
pub(crate) const FLUID_MERGE_DEPTH: f32 = 5.5;
/// The distance from a surface within which a merged liquid particle splits, in spacings. It is well below the depth at
/// which they merge, so that none flickers between the two sizes.
pub(crate) const FLUID_SPLIT_DEPTH: f32 = 3.0;
/// The root mean square distance from their centre below which eight liquid particles may merge, in spacings. The
/// corners of a cube have 0.87.
pub(crate) const MAX_MERGE_RMS_RADIUS: f32 = 1.07;

// plugin::fluids::stalling

/// The deficit in number density beyond which a particle counts as a free surface that keeps an emitter from stalling
/// (dimensionless).
pub(crate) const STALL_SURFACE_DEFICIT: f32 = 0.1;
/// The gradient of number density beyond which a particle counts as a free surface that keeps an emitter from stalling,
/// in 1/spacing. A density deficit alone would miss a calm surface, which sinks until it has none.
pub(crate) const STALL_SURFACE_GRADIENT: f32 = 0.3;
/// The mean compression of the liquid around an emitter at which it stalls, as a multiple of the pressure solve's
/// tolerance.
pub(crate) const STALL_COMPRESSION_FACTOR: f32 = 15.0;

// sim::viscoelastic::constitutive

/// The highest speed of sound in a viscoelastic fluid, in m/s. A stiffer one is softened to it, because it takes the
/// liquids' substep, which must resolve its sound.
pub(crate) const VISCOELASTIC_MAX_SOUND_SPEED: f32 = 12.0;
/// The CFL number of a viscoelastic fluid: the most spacings that its sound may travel in a substep.
pub(crate) const VISCOELASTIC_CFL: f32 = 0.8;
/// The elastic shear strain beyond which a viscoelastic fluid yields at once, so that it cannot stiffen without end.
pub(crate) const VISCOELASTIC_MAX_STRAIN: f32 = 2.0;
/// The most that tension can dilate a viscoelastic fluid before it yields, as a fraction of its volume.
pub(crate) const VISCOELASTIC_MAX_DILATION: f32 = 0.6;
/// A substep that strains a viscoelastic particle by ε relaxes this many times ε² of its stress. Explicit steps gain
/// energy as the neighbours change, and a runny fluid that was once stirred hard would otherwise never calm down.
pub(crate) const STRAIN_RATE_RELAXATION: f32 = 12.0;
/// The eigenvalue of a viscoelastic particle's moment matrix below which no strain is measured in that direction. It
/// regularises the inverse for sheets, strings and spray.
pub(crate) const VISCOELASTIC_MIN_MOMENT: f32 = 0.04;
/// The largest sensitivity of a viscoelastic particle's squared strain to its neighbours' displacements, in 1/spacing².
/// A lattice has 0.23. A particle with few neighbours has more, and would be too stiff for the substep.
pub(crate) const MAX_STRAIN_SENSITIVITY: f32 = 0.5;
/// The stiffness of a viscoelastic particle's non-affine displacement, as a multiple of the shear modulus. With much
/// less, the fluid snaps where it should draw out into a string.
pub(crate) const NONAFFINE_STIFFNESS: f32 = 3.0;
/// The rate at which a viscoelastic particle's non-affine displacement relaxes, as a fraction of the substance's
/// `creep`. With much less of it or of that displacement's stiffness, the fluid snaps where it should draw out into a
/// string.
pub(crate) const NONAFFINE_CREEP: f32 = 0.3;
/// The factor by which the non-affine term stiffens a viscoelastic fluid, since it also resists a uniform stretch of
/// disordered particles. The moduli are divided by it. It was measured on a pulled bar.
pub(crate) const NONAFFINE_STIFFENING: f32 = 1.1;
/// The largest random non-affine displacement that a new viscoelastic particle starts with along each axis, in
/// spacings. Without it, a fresh body would cleave between its layers.
pub(crate) const INITIAL_NONAFFINE_DISPLACEMENT: f32 = 0.4;
/// The non-affine displacement at which a viscoelastic particle yields, in spacings.
pub(crate) const MAX_NONAFFINE_DISPLACEMENT: f32 = 2.0;
/// The shear wave speed, in m/s, above which a viscoelastic fluid starts with a smaller random non-affine displacement.
/// A stiff one would otherwise leap.
pub(crate) const INITIAL_NONAFFINE_WAVE_SPEED: f32 = 3.1;

// sim::viscoelastic::forces

/// The ratio of masses between viscoelastic particles above which the substep is shortened, since a heavy particle's
/// stress also moves its light neighbours. Without that, a ratio of 60 blew up.
pub(crate) const VISCOELASTIC_SAFE_MASS_RATIO: f32 = 4.0;

// sim::adhesion

/// The distance beyond which a liquid particle no longer adheres to a solid one, in spacings.
pub(crate) const ADHESION_RANGE: f32 = 1.6;
/// The fraction of the gap to a surface that adhesion may close in one substep. More would oscillate.
pub(crate) const ADHESION_CLOSING_FRACTION: f32 = 0.15;

// sim::collision::ccd

/// The least distance from a collider at which continuous collision detection leaves a particle's centre, in spacings.
/// Resting liquids and solids keep themselves at 0.5, clear of it.
pub(crate) const CCD_MARGIN: f32 = 0.3;
/// The distance from a collider's face within which continuous collision detection counts a particle's swept path as
/// having hit it, in spacings.
pub(crate) const CCD_SKIN: f32 = 0.05;
/// The distance from a collider's bounding box within which continuous collision detection sweeps a particle's path
/// against it, in spacings. It is wider than `CCD_MARGIN`, since one collider may push the particle towards the next.
pub(crate) const CCD_BROAD_PHASE_MARGIN: f32 = 0.8;

// sim::collision::deformable

/// The radius to which a deforming collider's boundary particle may be stretched before the mesh is sampled anew, in
/// spacings.
pub(crate) const MAX_BOUNDARY_PARTICLE_RADIUS: f32 = 2.0;

// sim::collision::density_map

/// The distance between the nodes of a density map, in spacings.
pub(crate) const DENSITY_MAP_CELL_SIZE: f32 = 0.5;
/// The cosine between the normals of the first two faces at a node of a density map below which they form a corner, so
/// that a third face is looked for.
pub(crate) const DENSITY_MAP_CORNER_COSINE: f32 = 0.5;

// sim::collision::gap_pressure

/// The highest speed at which the pressure in a sealed gap separates a rigid body from a boundary, in units of
/// `SimParams::gravity_speed_scale`.
pub(crate) const MAX_GAP_SEPARATION_SPEED: f32 = 0.25;
/// The cosine between the normals of two faces of one collider above which they count as one plane, so that a rigid
/// body seals one patch against both.
pub(crate) const GAP_COPLANAR_COSINE: f32 = 0.9;

// sim::collision::kinematics

/// The furthest that a collider's surface may move in one substep where it is near particles, in spacings (a CFL
/// number).
pub(crate) const COLLIDER_CFL: f32 = 0.8;

// sim::collision::motion

/// The gain in speed within one tick above which the move of a collider, a drain or a pin counts as a teleport, in m/s.
pub(crate) const TELEPORT_SPEED_GAIN: f32 = 20.0;

// sim::collision::narrow_phase

/// The coefficient of the cushion, an extra boundary density that grows with the square of a liquid particle's depth in
/// a thin zone at a boundary, in 1/spacing². The kernel's slope levels off there, and in a corner each face has only a
/// fraction of it. Without the cushion, pressure would drive particles onto the collision margin, which the pressure
/// solve knows nothing of, and crush them.
pub(crate) const BOUNDARY_CUSHION_COEFFICIENT: f32 = 8.0;
/// The distance from a boundary at which the extra density of the cushion starts, in spacings. It is as near as the
/// smooth union of two faces brings the particles on the edge of a resting lattice.
pub(crate) const BOUNDARY_CUSHION_DISTANCE: f32 = 0.375;
/// The distance from a boundary at which the extra density of the cushion starts for a particle so light that heavy
/// liquid flings it about, in spacings.
pub(crate) const LIGHT_BOUNDARY_CUSHION_DISTANCE: f32 = 0.5;
/// The depth in the boundary's cushion beyond which its extra density grows no further, in spacings. The limit keeps a
/// collider that appears inside liquid from flinging it.
pub(crate) const MAX_BOUNDARY_CUSHION_DEPTH: f32 = 0.2;
/// The cosines between the normals of a dynamic body and of a boundary that faces it, at which their densities start to
/// add up and at which they do so in full. The smooth union suits faces that hide parts of each other, but two opposed
/// faces hide nothing.
pub(crate) const OPPOSED_FACE_COSINES: (f32, f32) = (-0.7, -0.95);
/// The lengths of the gradient of a density map's smoothed distance below which a mesh's corner counts as wholly sharp,
/// and above which it counts as blunt. They have no unit. In a sharp corner the faces' own normals replace that
/// gradient. A box's corner has 0.58.
pub(crate) const SHARP_CORNER_GRADIENTS: (f32, f32) = (0.4, 0.5);
/// The cosine between the normals of two faces of a mesh below which they form a crease, and give a liquid particle
/// separate boundary samples.
pub(crate) const BOUNDARY_CREASE_COSINE: f32 = 0.8;

// sim::collision::smooth_union

/// The blend width of the smooth minimum between collider faces at right angles, in spacings. It gives the particles on
/// the edge of a resting lattice the density that they lack.
pub(crate) const SMOOTH_UNION_BLEND_WIDTH: f32 = 0.485;
/// The most iterations of the smooth minimum of collider faces, each of which moves weight from one face to another.
/// Two faces need one. With more faces, each iteration about halves the error.
pub(crate) const MAX_SMOOTH_UNION_ITERATIONS: usize = 16;

// sim::collision::solver_body

/// The limit on a coupled rigid body's angular speed within a tick, in rad/s.
pub(crate) const MAX_COUPLED_ANGULAR_SPEED: f32 = 300.0;

// sim::collision::subgrid

/// The width up to which a rigid body is sub-grid, in spacings. A body that is no wider in two directions would lodge
/// between the particles, so it is coupled by buoyancy and drag and not as a boundary.
pub(crate) const MAX_SUBGRID_WIDTH: f32 = 1.2;
/// The depth of the liquid's boundary inside a rigid ball's surface, times the ball's diameter, in spacings². With this
/// inset a round body displaces its own volume.
pub(crate) const BOUNDARY_INSET_COEFFICIENT: f32 = 0.27;
/// The greatest depth of the liquid's boundary inside a rigid body's surface, in spacings. It leaves the first layer of
/// particles clear of the margin of continuous collision detection.
pub(crate) const MAX_BOUNDARY_INSET: f32 = 0.12;
/// The drag coefficient of a rigid body that fits between the particles. It is that of a blunt body in fast flow.
pub(crate) const SUBGRID_DRAG_COEFFICIENT: f32 = 1.0;

// plugin::colliders::sync

/// The distance that a collider must move before it wakes the particles beside it, in spacings.
pub(crate) const COLLIDER_WAKE_DISTANCE: f32 = 0.05;

// plugin::engines::pending_forces

/// The fraction of the physics engine's lag that is carried into the next tick. The lag decays because a steady offset
/// between the two clocks means nothing.
#[cfg(any(feature = "avian", feature = "rapier"))]
pub(crate) const ENGINE_LAG_DECAY: f32 = 0.8;

// sim::solid::body

/// The age in ticks at which a solid's bonds have lasted long enough to be worth a power iteration, which replaces the
/// cautious estimate of their stable time step.
pub(crate) const BOND_AGE_FOR_POWER_ITERATION: u32 = 20;
/// The limits on a bond that joins two nodes of a shell: its greatest rest length, in spacings, and the least fraction
/// of its weight that damage must have left.
pub(crate) const SHELL_BOND_LIMITS: (f32, f32) = (1.5, 0.5);

// sim::solid::contact::constraint

/// The highest speed at which a solid's contacts push an overlap apart, in units of √(spacing × gravity).
pub(crate) const MAX_SOLID_DEPENETRATION_SPEED: f32 = 0.3;
/// The distance from a solid particle at which a contact stops a liquid particle, in spacings. It is nearer than
/// pressure lets liquid rest, but too far for it to fit between four solid particles, which takes 0.71.
pub(crate) const SOLID_LIQUID_CLEARANCE: f32 = 0.85;
/// The overlap that a solid particle's contact leaves uncorrected, in spacings. Without it, rounding would make resting
/// solids jitter.
pub(crate) const SOLID_CONTACT_SLOP: f32 = 0.01;
/// The overlap that is left uncorrected for rigid particles, and between a shell's nodes and other solids, in spacings.
/// Liquid lies closer to boundaries than solids do, and a rigid piece that has frozen there cannot deform to make up
/// the difference. The two sides of a tear in a shell also start less than a spacing apart.
pub(crate) const WIDE_SOLID_CONTACT_SLOP: f32 = 0.22;
/// The widest gap across which a sticky solid adheres to a boundary or another solid, in spacings.
pub(crate) const SOLID_ADHESION_RANGE: f32 = 0.15;

// sim::solid::contact::shell_faces

/// The gap within which a liquid particle gets a speculative contact with a shell's triangle, in spacings. The distance
/// that their relative speed covers in the substep is added to it.
pub(crate) const SHELL_SPECULATIVE_MARGIN: f32 = 0.3;
/// The least height of a shell's triangle above the contact plane of a nearer one, in spacings, for a liquid particle
/// to keep its contact with both. A lower triangle is hidden by the nearer one.
pub(crate) const SHELL_OCCLUSION_HEIGHT: f32 = 0.15;
/// The difference of distance within which two of a shell's triangles count as equally near to a liquid particle, in
/// spacings. Neither then hides the other.
pub(crate) const SHELL_OCCLUSION_TOLERANCE: f32 = 0.08;
/// The drag on a shell's motion along its normal relative to a liquid particle, in particle masses per √(spacing /
/// gravity). Real liquid fills the hollows between the particles and must flow aside when the shell moves into them, so
/// a node cannot flap freely.
pub(crate) const SHELL_SQUEEZE_FILM_DRAG: f32 = 0.25;
/// The overlap of a liquid particle and a shell's triangle that is left uncorrected, in spacings. Liquid is filled in
/// as near as 0.9 spacings to a shell.
pub(crate) const SHELL_CONTACT_SLOP: f32 = 0.1;

// sim::solid::contact::squeeze

/// The speed that the impulses cancelling on a body would give it, above which its contacts are solved directly, in
/// units of √(spacing × gravity).
pub(crate) const SQUEEZE_SPEED_THRESHOLD: f32 = 2.0;
/// The velocity residual below which a squeezed body's contacts need no direct solve, in units of √(spacing × gravity).
/// It is small because a residual recurs in every subcycle, and so acts as a force.
pub(crate) const SQUEEZE_TOLERANCE: f32 = 2e-5;
/// The impulse per unit of speed of a damper that stands for a squeezed contact, in masses of the heaviest body in its
/// solve. It is large so that the damper acts almost as a hard constraint.
pub(crate) const SQUEEZE_STIFFNESS: f64 = 1e3;
/// The most active-set iterations for a squeezed body's contacts. Contacts may open only in the first half of them, so
/// that the active set cannot cycle.
pub(crate) const MAX_SQUEEZE_ITERATIONS: u32 = 16;
/// The most matrix entries per contact for which a group of squeezed bodies is solved directly. A group with more would
/// cost too much, and is left to sequential impulses.
pub(crate) const MAX_SQUEEZE_ENTRIES_PER_CONTACT: usize = 128;

// sim::solid::crystal_growth

/// The rate at which a lattice particle melts once it has all its latent heat, or freezes once it has none, for each
/// kelvin past the melting point, in 1/(K·s).
pub(crate) const LATTICE_PHASE_CHANGE_RATE: f32 = 1.0;
/// The factor on a lattice particle's rate of freezing where there is no crystal nearby, which sets how often new
/// crystals nucleate.
pub(crate) const LATTICE_NUCLEATION_FACTOR: f32 = 0.02;

// sim::solid::elastic::bonds

/// The longest rest length of a bond between solid particles, in spacings. On a cubic lattice it takes in the 18
/// nearest neighbours; the 8 corners would add little.
pub(crate) const BOND_RADIUS: f32 = 1.7;
/// The longest rest length of a bond in the moving least squares model, in spacings. On a cubic lattice it takes in all
/// 26 neighbours, with the corners.
pub(crate) const MLS_BOND_RADIUS: f32 = 1.9;

// sim::solid::elastic::constitutive

/// The Green strain up to which the St Venant–Kirchhoff law stiffens. It is a stretch of 1.5, at which the solid is
/// about three times as stiff as at rest.
pub(crate) const MAX_GREEN_STRAIN: f32 = 0.625;
/// The greatest stiffness of a solid with Green strain, as a multiple of that at rest. It is reached at a stretch of
/// 1.5, and the stable time step allows for it.
pub(crate) const MAX_GREEN_STIFFENING: f32 = 3.0;
/// The fraction of its rest volume below which a particle with Green strain also resists by a volume penalty (Kikuuwe
/// et al. 2009). The St Venant–Kirchhoff law alone collapses at a stretch of 0.58, and cannot tell an inverted shape
/// from the rest shape.
pub(crate) const GREEN_VOLUME_PENALTY_THRESHOLD: f32 = 0.55;

// sim::solid::fracture::rigid

/// The lower and upper limits on the size of the smallest fragment of a rigid cluster, in particles. Between them it is
/// a tenth of the cluster. Without a least size, each impact would only chip a corner.
pub(crate) const MIN_CLUSTER_FRAGMENT_SIZE: (f32, f32) = (3.0, 27.0);
/// The factor by which the load on a brittle cluster must have grown since its last fracture test for it to be tested
/// again at once.
pub(crate) const FRACTURE_RETEST_LOAD_RATIO: f32 = 1.2;
/// The longest time between two fracture tests of a brittle cluster whose load is not growing, in s.
pub(crate) const MAX_FRACTURE_TEST_INTERVAL: f32 = 0.1;

// sim::solid::lattice::forces

/// A lattice particle's own dimensionless weight among its neighbours, in the distribution of the forces that cancel
/// the torque of its springs.
pub(crate) const LATTICE_SELF_WEIGHT: f32 = 0.3;

// sim::solid::lattice::sites

/// The time constant with which an empty lattice site's rate of taking a new neighbour decays, in s. A gap can
/// therefore heal only for a short time.
pub(crate) const LATTICE_HEALING_TIME: f32 = 0.3;
/// The rate at which a lattice site that has just emptied takes a new neighbour, in 1/s.
pub(crate) const LATTICE_CAPTURE_RATE: f32 = 200.0;
/// The time over which the springs of a lattice particle that has frozen off its site ramp up to full strength, in s.
/// At full strength they would fling it.
pub(crate) const LATTICE_SOLIDIFICATION_TIME: f32 = 1.0;
/// The distance from a lattice site within which a particle counts as in place, in spacings. Freezing gets less likely
/// beyond it, and a new particle whose neighbours are all within it has its full strength at once.
pub(crate) const LATTICE_SITE_TOLERANCE: f32 = 0.1;
/// The distance along each axis up to which a lattice site keeps its last occupant, in spacings. It is more than a
/// half, as hysteresis.
pub(crate) const LATTICE_OCCUPANT_RANGE: f32 = 0.6;
/// The distance by which a rival must be nearer to a lattice site than its last occupant to take it, in spacings.
/// Without this hysteresis, two particles could alternate and shake the solid.
pub(crate) const LATTICE_OCCUPANT_BIAS: f32 = 0.15;

// sim::solid::material

/// The highest speed of pressure waves in a simulated elastic solid, in m/s. An explicit step must be shorter than the
/// time that a wave takes to cross a particle, so stiffer solids are softened to this speed.
pub(crate) const MAX_SOLID_SOUND_SPEED: f32 = 200.0;
/// The speed of pressure waves in a rigid solid as it enters its softening range and turns elastic, in m/s. For wax
/// this is a Young's modulus of about 500 kPa.
pub(crate) const SOFTENED_SOLID_SOUND_SPEED: f32 = 28.0;
/// The highest viscosity of a solid, in units of density × sound speed × spacing. With more, damping would limit the
/// time step.
pub(crate) const MAX_SOLID_DAMPING: f32 = 0.25;
/// The stiffness of a bonded solid's hourglass control, in units of shear modulus × spacing. It resists the motion of
/// bonds that a particle's fitted deformation gradient does not capture.
pub(crate) const SOLID_HOURGLASS_STIFFNESS: f32 = 1.0;

// sim::solid::sedimentation

/// The greatest squared radius of gyration of a solid piece that gets the sedimentation correction, as a multiple of
/// that of a cube of the same volume. A piece with more may be hollow, and so displace more than its own volume.
pub(crate) const MAX_SEDIMENTATION_GYRATION: f32 = 1.5;
/// The least distance from a boundary at which a solid piece gets the sedimentation correction, in spacings. A nearer
/// piece may be resting on the boundary.
pub(crate) const MIN_PIECE_SEDIMENTATION_CLEARANCE: f32 = 1.0;

// sim::solid::shell::forces

/// The stiffness against the residual of a shell node's strain and curvature fits, as a fraction of the shear modulus.
/// Without this hourglass control, the shell could crumple at no cost in energy.
pub(crate) const SHELL_HOURGLASS_STIFFNESS: f32 = 0.3;
/// The least fraction of its rest area that a shell's node counts as having when its normal is normalised. It keeps the
/// forces finite on a crushed node.
pub(crate) const MIN_SHELL_AREA_FRACTION: f32 = 0.4;

// sim::solid::shell::mesh

/// The fraction of the stability limit at rest that a shell takes as its time step. The rest is a margin for large
/// strains.
pub(crate) const SHELL_STEP_SAFETY_FACTOR: f32 = 0.9;
/// The greatest damping rate of a shell's fastest mode, as a fraction of its angular frequency. With more, damping
/// would limit the time step.
pub(crate) const MAX_SHELL_DAMPING: f32 = 0.35;

// sim::solid::shell::stencil

/// The greatest cosine of the angle between two spokes of a shell's node for them to be straight enough to form a
/// fibre.
pub(crate) const MAX_SHELL_FIBER_COSINE: f32 = -0.75;
/// The factor on the moment matrix of a shell node's strain or curvature fit before it is pseudo-inverted. It is chosen
/// so that a direction which less than about half a measure spans is left out.
pub(crate) const SHELL_FIT_MOMENT_SCALE: f32 = 0.1;

// sim::solid::shell::triangles

/// The fraction of the squared circumradius within which another node rejects a shell's triangle. It is below one so
/// that four nodes on a circle give all their triangles, which overlap, and rounding can leave no hole.
pub(crate) const SHELL_CIRCUMSPHERE_FRACTION: f32 = 0.98;

// sim::solid::stable_step

/// The fraction of the stability limit at rest that a bonded solid takes as its time step. The rest is a margin for
/// large strains.
pub(crate) const SOLID_STEP_SAFETY_FACTOR: f32 = 0.8;

// sim::solid::subcycling

/// The most subcycles that solids take in one substep. A solid that would need more shortens the substep instead.
pub(crate) const MAX_SOLID_SUBCYCLES: u32 = 48;
/// The fewest subcycles in a substep that has a rigid cluster of solid particles. Such a cluster has no elastic time
/// step that would ask for more than one.
pub(crate) const MIN_CLUSTER_SUBCYCLES: u32 = 3;
/// The iterations of the solids' contact solver in each subcycle, if there are rigid clusters and the substep has few
/// subcycles. Otherwise it takes two.
pub(crate) const CLUSTER_CONTACT_ITERATIONS: u32 = 4;
/// The most passes of rigid fracture in one subcycle. Each pass may split a cluster in two, and the next its fragments.
pub(crate) const MAX_CLUSTER_FRACTURE_PASSES: u32 = 3;
/// The distance at rest beyond which two particles of the same solid piece collide, in spacings. Nearer ones are kept
/// apart by their bonds.
pub(crate) const SOLID_SELF_COLLISION_DISTANCE: f32 = 3.0;
/// The most iterations of the solids' contact solver in one subcycle. It goes on to this many only while liquid would
/// still pass its contacts, as a fast jet does on a soft solid.
pub(crate) const MAX_SOLID_CONTACT_ITERATIONS: u32 = 12;
/// The gap within which two solid particles get a speculative contact, in spacings. The distance that their relative
/// speed covers in the substep is added to it.
pub(crate) const SOLID_SPECULATIVE_MARGIN: f32 = 0.3;

// plugin::solids::fracture::crack_fronts

/// The fraction of the strength at which an existing crack front advances. It is below one because particles cannot
/// resolve the stress concentration at a crack's tip.
pub(crate) const CRACK_PROPAGATION_THRESHOLD: f32 = 0.75;
/// The most steps that a crack front takes in one tick, each from a particle to its neighbours.
pub(crate) const MAX_CRACK_STEPS_PER_TICK: u32 = 3;
/// The fraction by which a crack's normal turns towards the principal stress direction in each step of its front.
pub(crate) const CRACK_TURN_FRACTION: f32 = 0.2;
/// The distance from a crack's plane within which a particle can drive the front, or counts as lying ahead of it, in
/// spacings.
pub(crate) const CRACK_FRONT_RANGE: f32 = 1.0;
/// The distance from a crack's plane within which a particle stores that plane, in spacings.
pub(crate) const CRACK_BAND_HALF_WIDTH: f32 = 1.85;
/// The distance within which two nearly parallel crack planes count as one crack, in spacings.
pub(crate) const CRACK_MERGE_DISTANCE: f32 = 1.2;
/// The stress needed to start a crack beside an existing one, or in a solid in which one is spreading, as a multiple of
/// the strength.
pub(crate) const CRACK_SHIELDING_FACTOR: f32 = 1.5;
/// The fewest particles that a piece must have for a crack to start in it.
pub(crate) const MIN_CRACKING_PIECE_SIZE: usize = 40;
/// The opacity parameter of Keiser's transparency method (dimensionless). With a larger one, bonds keep some weight
/// further behind a crack front.
pub(crate) const CRACK_OPACITY: f32 = 1.6;

// plugin::solids::fracture::cutting

/// The distance from a blade's sweep within which particles are tested for cut bonds, in spacings. Bonds that are
/// stretched up to this length are still found.
pub(crate) const BOND_CUT_SEARCH_RADIUS: f32 = 4.0;
/// The distance within which two nearly parallel planes of a blade count as one cut, in spacings.
pub(crate) const CUT_PLANE_MERGE_DISTANCE: f32 = 0.35;

// plugin::solids::fracture::damage

/// The strain at which a bond breaks although no crack has reached it, as a multiple of the substance's `break_strain`.
pub(crate) const BOND_BREAK_FACTOR: f32 = 2.5;

// plugin::solids::fracture::teleport_tear

/// How far some bond must exceed its rest length, after a game has moved particles, for a solid to tear, in spacings.
pub(crate) const TEAR_START_GROWTH: f32 = 3.0;
/// How far a bond must exceed its rest length to be severed in a solid that a teleport is tearing, in spacings.
pub(crate) const TEAR_CONTINUE_GROWTH: f32 = 1.0;

// plugin::solids::refine_coarse

/// The change in any particle's temperature since the fill at which a solid's coarse particles are refined, in K. It is
/// small because heat is not conducted to coarse particles.
pub(crate) const COARSE_REFINE_TEMPERATURE_CHANGE: f32 = 0.1;

// plugin::solids::shell_melt

/// The number of liquid particles that share the last of a shell's melt, if that is too little for a particle of its
/// own. There are several so that none of them gains much mass.
pub(crate) const SHELL_MELT_RECIPIENTS: usize = 4;

// plugin::solids::solidify

/// The distance within which a particle that freezes is welded to solid particles of a like substance, in spacings.
pub(crate) const SOLID_WELD_DISTANCE: f32 = 1.35;

// plugin::solids::sync

/// The least number density that a solid particle leaves for liquid neighbours, even if it is buried (dimensionless).
/// It lets liquid touch a solid's first layer of particles, while the second layer stops it from passing.
pub(crate) const MIN_SOLID_FREE_DENSITY: f32 = 0.02;
/// The most number density that a shell's particle leaves for gas neighbours (dimensionless). It is so low that even a
/// lone gas particle is pushed back by the shell.
pub(crate) const SHELL_FREE_DENSITY: f32 = 0.14;

// sim::soft_body::attachment

/// The stiffness of a pin on a soft body's point, as a multiple of that point's mass plus its elastic stiffness times
/// dt². A grab has a tenth of this factor, on the mass alone.
pub(crate) const SOFT_ATTACHMENT_STIFFNESS: f32 = 100.0;

// sim::soft_body::basis

/// The inertia of a polyhedral element's non-affine motion, as a fraction of what masses lumped at its corners would
/// give.
pub(crate) const NONAFFINE_MASS_FRACTION: f64 = 0.3;
/// The least non-affine stiffness of each corner of a polyhedral element, per unit shear modulus and relative to the
/// cube root of its volume. Quadrature can miss a corner that has only tiny faces, which would then be unconstrained.
pub(crate) const MIN_NONAFFINE_STIFFNESS: f64 = 0.3;

// sim::soft_body::closest_point

/// The greatest depth inside a soft piece at which another's sample is still found as a contact, in cell sizes.
pub(crate) const SOFT_PAIR_MAX_CONTACT_DEPTH: f32 = 0.5;

// sim::soft_body::contacts

/// The stiffness of a soft body's contact, as a multiple of the mass plus dt² times the shear stiffness of the layer of
/// elements under it.
pub(crate) const SOFT_CONTACT_STIFFNESS: f32 = 6.0;
/// How many times stiffer than a surface contact the contact of a mesh vertex is in a crushed or very fast soft body.
/// Nothing else would stop that vertex.
pub(crate) const CRUSHED_CONTACT_STIFFNESS_FACTOR: f32 = 20.0;
/// The greatest speed at which a soft body's contact undoes an overlap, in m/s.
pub(crate) const SOFT_MAX_DEPENETRATION_SPEED: f32 = 1.0;
/// The speed at which an overlap between two soft pieces is undone, in m/s, besides what the last step's load took off
/// it. A faster one would let a tiny wedged piece fling its neighbours.
pub(crate) const SOFT_PAIR_DEPENETRATION_SPEED: f32 = 0.1;
/// The gap within which a soft body gets a speculative contact even at rest, in cell sizes.
pub(crate) const SOFT_SPECULATIVE_MARGIN: f32 = 0.05;

// sim::soft_body::elements

/// The thickness below which a polyhedral cell is a sliver, in cell sizes. A sliver would be far stiffer than its
/// neighbours, so it is merged into a thicker one.
pub(crate) const SLIVER_THICKNESS: f64 = 0.025;
/// How many times as thick as a sliver cell a neighbour must be for the sliver to be merged into it.
pub(crate) const SLIVER_MERGE_THICKNESS_RATIO: f64 = 3.0;
/// The least volume that counts for an XFEM element's stiffness, as a fraction of a grid cube. It ties a node with
/// almost no support to its piece.
pub(crate) const XFEM_MIN_SUPPORT_VOLUME: f64 = 1e-4;

// sim::soft_body::mesh::isosurface_stuffing

/// The fraction of a grid edge within which a vertex is warped onto the surface that crosses that edge, when a shape is
/// filled with tetrahedra.
pub(crate) const STUFFING_WARP_THRESHOLD: f64 = 0.35;
/// The least volume to which warping a vertex may flatten a tetrahedron, as a fraction of a grid cube.
pub(crate) const STUFFING_MIN_WARPED_VOLUME: f64 = 0.03;

// sim::soft_body::mesh::splitting

/// How far a soft body's cell may reach past a cutting plane and still stay whole, in cell sizes.
pub(crate) const SOFT_CUT_SNAP_DISTANCE: f64 = 0.01;

// sim::soft_body::progressive_cut

/// How near a blade comes to a soft body's cell before that cell is split, in cell sizes.
pub(crate) const SOFT_CUT_SPLIT_DISTANCE: f32 = 0.35;
/// How far a cutting wire goes from a soft body's cell before that cell's side of the cut is forgotten, in cell sizes.
pub(crate) const SOFT_CUT_FORGET_DISTANCE: f32 = 1.0;
/// The mean distance by which a cutting wire may leave its cut's plane before a new plane is fitted, in cell sizes.
pub(crate) const SOFT_CUT_REFIT_DISTANCE: f64 = 0.2;
/// How far behind a cutting wire's travel in a tick a soft body's faces still open, in cell sizes.
pub(crate) const SOFT_CUT_TRAILING_DISTANCE: f32 = 0.5;
/// The cosine of the angle between a wire's old and new cutting planes below which it ends its cut and starts another.
pub(crate) const SOFT_CUT_RESTART_COSINE: f64 = 0.85;

// sim::soft_body::solver

/// The most linear solves in one step of soft bodies. Between them, contacts open, close and begin to slip.
pub(crate) const SOFT_MAX_LINEAR_SOLVES: usize = 3;
/// The most conjugate gradient iterations in one linear solve for soft bodies.
pub(crate) const SOFT_MAX_CG_ITERATIONS: usize = 40;
/// The error at which a linear solve for soft bodies ends, as a fraction of the step's initial error in the energy
/// norm.
pub(crate) const SOFT_CG_RELATIVE_TOLERANCE: f32 = 0.02;
/// The mass-weighted velocity error at which a linear solve for soft bodies ends whatever its initial error was, in
/// m/s.
pub(crate) const SOFT_CG_ABSOLUTE_TOLERANCE: f32 = 1e-4;

// sim::soft_body::step

/// The longest substep while a soft body is awake, in s. Backward Euler damps vibration as much as a damping time of
/// the step's own length would.
pub(crate) const SOFT_MAX_SUBSTEP: f32 = 1.0 / 120.0;
/// The coefficient of an upper bound on a soft piece's added mass, which is this times the liquid's density times the
/// piece's area to the power 1.5. That bound slows the uptake of the liquid's loads, which would otherwise overshoot.
pub(crate) const SOFT_ADDED_MASS_COEFFICIENT: f32 = 0.2;
/// The area that is added to a soft piece's own in the estimate of its added mass, in square spacings. Particles keep
/// their distance, so even a tiny piece moves as many of them as one of this area.
pub(crate) const SOFT_ADDED_MASS_EXTRA_AREA: f32 = 8.0;
/// The shortest time over which the particles' loads on a soft piece are averaged to forecast the next, in s.
pub(crate) const SOFT_LOAD_FILTER_TIME: f32 = 0.06;

// sim::soft_body::stiffness

/// The fraction of its rest volume below which a soft element counts as crushed and gets an extra pressure. Hooke's law
/// alone would let it be pressed to nothing.
pub(crate) const CRUSHED_VOLUME_RATIO: f32 = 0.4;
/// The speed of sound that sets the bulk modulus with which a crushed soft element resists further compression, in m/s.
pub(crate) const CRUSHED_SOUND_SPEED: f32 = 8.0;
/// The most that the particles' loads add to a soft body's damping time, in s. That damping cancels the vibration which
/// the loads' lag would feed.
pub(crate) const SOFT_MAX_LOAD_DAMPING_TIME: f32 = 0.03;

// sim::soft_body::surface

/// The approximate distance between a soft body's contact samples that face the same way, in cell sizes.
pub(crate) const SOFT_CONTACT_SAMPLE_SPACING: f64 = 0.7;

// sim::prop_fracture::cracks

/// The fraction of the peak tension above which a node of a brittle prop's mesh is a candidate for refinement.
pub(crate) const PROP_REFINE_PEAK_FRACTION: f32 = 0.8;
/// The fraction of a brittle prop's strength that the tension must exceed for its mesh to be refined.
pub(crate) const PROP_REFINE_MIN_STRESS_RATIO: f32 = 0.6;
/// The peak tension from which a brittle prop's mesh is not refined, as a multiple of its strength. Finer elements
/// could not change whether it breaks.
pub(crate) const PROP_REFINE_MAX_STRESS_RATIO: f32 = 8.0;
/// The most nodes around which a brittle prop's mesh is refined for one impact.
pub(crate) const PROP_REFINE_MAX_NODES: usize = 4;
/// The distance on each side of a crack within which no other starts, as a fraction of the brittle prop's size. It
/// holds for a tension equal to the strength, and shrinks with the square root of a higher one.
pub(crate) const PROP_CRACK_RELIEF_DISTANCE: f32 = 0.3;

// sim::prop_fracture::stress

/// The number of backward Euler steps into which the stress analysis of a brittle prop divides an impact.
pub(crate) const PROP_STRESS_STEPS: usize = 3;
/// The residual that a step of a brittle prop's stress analysis may leave, as a fraction of its right-hand side.
pub(crate) const PROP_CG_TOLERANCE: f32 = 0.02;
/// The most conjugate gradient iterations in one step of a brittle prop's stress analysis.
pub(crate) const PROP_MAX_CG_ITERATIONS: u32 = 120;
/// The least radius over which a point force on a brittle prop is spread, in grid cells. Otherwise its stress would
/// grow without bound as the mesh is refined.
pub(crate) const PROP_MIN_LOAD_RADIUS: f32 = 1.1;

// sim::prop_fracture::tet_grid

/// The number of rays along each edge of a grid cell that measure how much of it a brittle prop fills.
pub(crate) const PROP_FILL_RAYS_PER_EDGE: u32 = 4;
/// The fill below which a cell of a brittle prop's grid is left out, as a fraction of the fullest cell's fill.
pub(crate) const PROP_MIN_CELL_FILL: f32 = 0.03;

// plugin::brittle::fracture

/// The approximate number of tetrahedra in the stress analysis of a whole brittle prop, and in that of a fragment.
pub(crate) const PROP_ELEMENT_COUNTS: (u32, u32) = (2000, 400);
/// The density that is assumed for a brittle prop with no finite mass, in kg/m³.
pub(crate) const PROP_STATIC_DENSITY: f32 = 2400.0;
/// Poisson's ratio of every brittle prop.
pub(crate) const PROP_POISSONS_RATIO: f32 = 0.25;
/// How far the convex hulls of a fragment's collider may stand out from its mesh, as a fraction of the brittle prop's
/// size.
pub(crate) const PROP_HULL_TOLERANCE: f32 = 0.02;

// plugin::brittle::impacts

/// The speed of approach below which a contact with a brittle prop counts as resting and not as an impact, in m/s.
pub(crate) const PROP_MIN_IMPACT_SPEED: f32 = 0.5;

// sim::thermal::conduction

/// The most explicit passes of heat conduction in a tick. It bounds the cost, and heat that needs more flows more
/// slowly than it is asked to.
pub(crate) const MAX_CONDUCTION_PASSES: f32 = 32.0;
/// The deficit of number density up to which a particle exchanges no heat with the air. Liquid lacks this much with no
/// air near.
pub(crate) const AIR_EXPOSURE_DEFICIT_THRESHOLD: f32 = 0.03;

// plugin::sleep::detect

/// The time between checks for islands at rest, in simulated s.
pub(crate) const SLEEP_CHECK_INTERVAL: f64 = 0.25;
/// The number of checks in a row at which an island must be at rest before it sleeps.
pub(crate) const CHECKS_TO_SLEEP: u8 = 4;
/// The highest root mean square speed at which an island is at rest, in units of √(spacing × gravity). With that unit,
/// nothing sleeps in free fall.
pub(crate) const SLEEP_MAX_RMS_SPEED: f32 = 0.007;
/// The highest speed that any one particle may have in an island at rest, in units of √(spacing × gravity). For most
/// liquid particles it applies to the mean velocity of the neighbourhood.
pub(crate) const SLEEP_MAX_PARTICLE_SPEED: f32 = 0.05;
/// The further root mean square speed that a liquid with explicit viscosity may have in an island at rest, in units of
/// √(pressure/density). Its square is added to that of the limit from `SLEEP_MAX_RMS_SPEED`. Under pressure the
/// particles go on settling into a closer packing, which moves no liquid anywhere. Pools from 8 to 40 particles deep do
/// so at 0.003 in this unit.
pub(crate) const SLEEP_SETTLING_SPEED: f32 = 0.004;
/// The highest speed of the centre of an island at rest that holds only fluid with explicit viscosity, and so cannot
/// creep, in units of √(spacing × gravity).
pub(crate) const SLEEP_MAX_DRIFT_SPEED: f32 = 0.002;
/// The highest speed of the centre of an island at rest that holds a solid or a liquid with implicit viscosity, in
/// units of √(spacing × gravity). It is very low, since those go on creeping for a long time.
pub(crate) const SLEEP_MAX_CREEP_SPEED: f32 = 0.0002;
/// The speed that counts as rest under any gravity, however weak, in units of `SimParams::gravity_speed_scale`. It is 4
/// mm a minute at a spacing of 5 cm. Without it, rounding alone would keep weightless particles awake.
pub(crate) const SLEEP_SPEED_FLOOR: f32 = 1e-4;

// plugin::sleep::columns

/// The number of columns at rest that stay awake between a restless column and a sleeping part's border. Waves die away
/// in them, and the restless part can grow a little without waking the pool.
pub(crate) const SLEEP_COLUMN_MARGIN: i32 = 1;
/// The highest root mean square speed at which a column is at rest, in units of √(spacing × gravity). A wave in liquid
/// 10 particles deep moves it that fast if it is a sixteenth of a spacing high.
pub(crate) const SLEEP_MAX_COLUMN_SPEED: f32 = 0.02;
/// The fewest particles that fall asleep as a part of a pool. Fewer would not pay for the checks of their border.
pub(crate) const MIN_PARTIAL_SLEEP_PARTICLES: usize = 512;

// plugin::sleep::border

/// The mean speed of the liquid at a fixed particle that wakes the sleeping part behind it, in units of √(spacing ×
/// gravity). A wave in liquid 10 particles deep moves it that fast if it is a third of a spacing high.
pub(crate) const BORDER_WAKE_SPEED: f32 = 0.1;
/// The difference of level across a border that wakes the sleeping part behind it, in spacings.
pub(crate) const BORDER_WAKE_HEAD: f32 = 0.25;
/// The time over which the pressure on a border is averaged, in units of `SimParams::gravity_time_scale`. It evens out
/// the pulse of a drop's impact.
pub(crate) const BORDER_HEAD_AVERAGING_TIME: f32 = 7.0;

// plugin::sleep::resting_loads

/// The angular frequency of the spring that holds a rigid body at its pose in a sleeping island, in rad/s.
///
/// Under a constant force alone the body would drift off. The spring is weak enough for a push of a fiftieth of the
/// body's weight to move it, and so wake the particles.
pub(crate) const SLEEP_SPRING_FREQUENCY: f32 = 8.0;
/// The limit on the angular frequency times the tick's length, for the spring that holds a rigid body in a sleeping
/// island, in rad. It weakens the spring when ticks are long.
pub(crate) const MAX_SLEEP_SPRING_PHASE_STEP: f32 = 0.15;

// plugin::sleep::soft_bodies

/// The speed below which a soft piece counts as at rest, as a multiple of √(cell size × 9.81 m/s²).
pub(crate) const SOFT_SLEEP_SPEED: f32 = 0.01;
/// How long all soft pieces of an island must be at rest before it sleeps, in s.
pub(crate) const SOFT_TIME_TO_SLEEP: f32 = 1.0;

// plugin::attachments::anchor_motion

/// The radius at which a pin's rotation is turned into a speed, for the test of whether it was teleported, in m.
pub(crate) const PIN_TELEPORT_RADIUS: f32 = 0.2;

// plugin::attachments::pin

/// The distance from its target beyond which a pin wakes a sleeping particle, in spacings.
pub(crate) const PIN_WAKE_DISTANCE: f32 = 0.05;
/// The distance from a collider within which a particle that freezes is attached to it, in spacings.
pub(crate) const FREEZE_ATTACH_DISTANCE: f32 = 0.8;
/// The distance from its target at which a particle that has frozen on a collider comes off, in spacings. It is left so
/// far behind by a teleport, or when a wall holds it back.
pub(crate) const FREEZE_DETACH_DISTANCE: f32 = 4.0;

// plugin::sources::emitter

/// The least distance from other particles at which a jet's new particle keeps its own position, in spacings.
pub(crate) const EMITTER_CLEARANCE: f32 = 0.8;
/// The least distance from other particles at which a stalled emitter spawns one, in spacings. A liquid has no gaps
/// this wide.
pub(crate) const STALLED_EMITTER_CLEARANCE: f32 = 0.9;
/// The greatest backlog of particles that an emitter keeps, as the time that it takes to pour them, in s.
pub(crate) const MAX_EMITTER_BACKLOG_TIME: f32 = 0.25;
/// The number of regular particles for each extra one that an emitter spawns while it has a backlog.
pub(crate) const EMITTER_CATCH_UP_PERIOD: usize = 4;

// plugin::sources::spawner

/// The least distance from a collider's surface at which a particle is spawned, in spacings.
pub(crate) const SPAWN_COLLIDER_CLEARANCE: f32 = 0.24;
/// The furthest that an emitter's new particle is moved from its own position to squeeze it into a liquid, in spacings.
pub(crate) const MAX_JET_NUDGE: f32 = 0.5;
/// The least distance that an emitter's new particle keeps from liquid and gas particles when it is squeezed in among
/// them, in spacings.
pub(crate) const JET_FLUID_CLEARANCE: f32 = 0.4;
/// The least distance that a jet's new particle keeps from solid particles, in spacings. It is more than the 0.87
/// spacings from the hollows inside a solid to its particles.
pub(crate) const JET_SOLID_CLEARANCE: f32 = 0.9;

// plugin::thermal

/// The longest time for which heat conduction is put off while heat flows slowly, in simulated s.
pub(crate) const MAX_CONDUCTION_INTERVAL: f32 = 0.04;
/// The limit at which heat conduction is no longer put off, as the fraction of its temperature difference from its
/// neighbours that the fastest-conducting particle would have lost in the meantime.
pub(crate) const MAX_DEFERRED_HEAT_FRACTION: f32 = 0.2;

// sim::attachment

/// The limit on how fast attached matter that has fallen behind its target catches up, as a time in s and a speed in
/// m/s. Relative to its anchor it may move at its distance over that time, or at that speed if that is faster.
pub(crate) const ATTACHMENT_CATCH_UP_LIMIT: (f32, f32) = (0.2, 1.0);
/// The fraction of its position error that a particle which is pinned to a rigid body corrects in one tick (a Baumgarte
/// factor).
pub(crate) const PIN_BAUMGARTE_FACTOR: f32 = 0.3;
/// The acceleration of a rigid body by gravity and its engine's constraints beyond which that factor is lowered in
/// proportion, in m/s².
pub(crate) const PIN_OWN_WEIGHT: f32 = 10.0;

// sim::drain

/// The distance from a boundary within which a particle counts as lying on it, in spacings. Such a particle's liquid
/// reaches the boundary, so a drain that lies flat on a floor removes it.
pub(crate) const DRAIN_FIRST_LAYER_DISTANCE: f32 = 0.7;
/// How far a drain must stand out of a boundary to remove the particles that lie on that boundary, in spacings. A drain
/// that is flush with a boundary may be behind it.
pub(crate) const DRAIN_BOUNDARY_CLEARANCE: f32 = 0.02;

// sim::grab

/// The speed at which a grabbed particle heads for its target, for each metre of its distance, in 1/s.
pub(crate) const GRAB_POSITION_GAIN: f32 = 25.0;
/// The rate at which a grabbed particle takes up the velocity that leads to its target, in 1/s. Four times the grab's
/// position gain damps the motion critically.
pub(crate) const GRAB_VELOCITY_GAIN: f32 = 4.0 * GRAB_POSITION_GAIN;
/// The highest speed at which a grab pulls matter towards its target, in m/s.
pub(crate) const MAX_GRAB_SPEED: f32 = 20.0;

// sim::islands

/// The fewest awake particles among which islands are looked for. Fewer cost less than a second batch does.
pub(crate) const MIN_PARTICLES_TO_SPLIT: usize = 128;

/// The side of the cells by which islands are found, in spacings. All that is in one cell is one island. It is a whole
/// number of the neighbour grid's cells, so that the sorted particles stay in one for long runs.
pub(crate) const ISLAND_CELL_SIZE: f32 = 6.0;

/// The number of particles from which an island always has a solve of its own. The pressure's tolerance is a mean over
/// a batch, so a calm pool would otherwise let a busy one be compressed by their whole allowance.
pub(crate) const LARGE_ISLAND: usize = 1024;

/// The most batches of a domain. Any further islands are stepped with the first.
pub(crate) const MAX_ISLAND_BATCHES: usize = 32;

/// An estimate of the fixed cost of a batch's substep, in the substeps of single particles.
pub(crate) const BATCH_SUBSTEP_COST: f32 = 32.0;

/// An estimate of the cost of moving a particle to a batch and back, in its own substeps.
pub(crate) const BATCH_MOVE_COST: f32 = 0.5;

/// An estimate of the cost of a solid particle's subcycle, in substeps of a liquid one. It is that of a solid which is
/// itself soft enough to skip the elastic forces in most of them.
pub(crate) const SUBCYCLE_COST: f32 = 0.05;

// sim::solid::fibers

/// The longest subcycle of a cloth or a rope, in units of `SimParams::gravity_time_scale`.
pub(crate) const MAX_FIBER_STEP: f32 = 0.045;
/// The speed of one spacing in the shortest subcycle of a cloth or a rope, in m/s. It bounds their cost. Under a load
/// that would need shorter subcycles, they stretch.
pub(crate) const MAX_FIBER_WAVE_SPEED: f32 = 400.0;
/// The factor by which the subcycle of a cloth or a rope may grow in each substep, once its load has eased.
pub(crate) const FIBER_STEP_GROWTH: f32 = 1.03;
/// The stiffness of a bending stencil over its mass, in units of gravity over the spacing. At 6, a rope that sticks out
/// over an edge has a bending length of one spacing.
pub(crate) const FIBER_BENDING_STIFFNESS: f32 = 6.0;
/// The damping of a bending stencil over its mass, in units of √(gravity / spacing). It gives the shortest ripple a
/// third of critical damping, and leaves long swings almost none.
pub(crate) const FIBER_BENDING_DAMPING: f32 = 1.0;
/// The longest substep for which the bending forces are stable with a margin, in units of the inverse of their rate.
pub(crate) const MAX_FIBER_BENDING_STEP: f32 = 0.2;
/// The stiffness of a shortened link of cloth over its mass, in units of gravity over the spacing.
pub(crate) const CLOTH_COMPRESSION_STIFFNESS: f32 = 2.0;
/// The damping of a shortened link of cloth over its mass, in units of √(gravity / spacing).
pub(crate) const CLOTH_COMPRESSION_DAMPING: f32 = 0.5;
/// The fraction of its rest length to which a link of cloth can be shortened.
pub(crate) const MIN_CLOTH_LINK_LENGTH: f32 = 0.85;
/// The strain, beyond the material's own, that the most stretched link of a cloth may have before its subcycles
/// shorten.
pub(crate) const MAX_CLOTH_STRAIN_ERROR: f32 = 0.02;

/// The most by which a stretched link of cloth is drawn back in one subcycle, as a fraction of its rest length.
pub(crate) const MAX_CLOTH_CORRECTION: f32 = 0.1;
/// The stretch of a link of cloth from which its ends count as snagged, and slip through what holds them.
pub(crate) const CLOTH_SNAG_STRETCH: f32 = 1.5;
/// The speed that two parts of a cloth or a rope are taken to gain on each other while their open contact is left
/// unsolved, in units of √(spacing × gravity).
pub(crate) const IDLE_CONTACT_SPEED_GAIN: f32 = 1.0;
/// The fraction of a link that a transverse wave may cross in one of a rope's subcycles.
pub(crate) const ROPE_COURANT_NUMBER: f32 = 0.5;
/// The Courant number at which a rope's tension is capped. Beyond one, transverse waves would grow, and at a
/// kink the solve diverges sooner.
pub(crate) const MAX_ROPE_COURANT_NUMBER: f32 = 0.68;
/// The greatest force with which a link of a rope pushes, in weights of a particle.
pub(crate) const MAX_ROPE_COMPRESSION: f32 = 20.0;
/// A rope's viscosity over its stiffness, in s. It is also the time in which an error in a link's length decays.
pub(crate) const ROPE_DAMPING_TIME: f32 = 0.004;
/// The speed at which a span of rope takes back a small stretch that its subcycle was too long to prevent, in m/s. Its
/// load keeps that speed, so any more would make it bounce for ever.
pub(crate) const ROPE_RECOIL_SPEED: f32 = 0.1;
/// The time in which a rope takes back a large such stretch, in s.
pub(crate) const ROPE_RECOIL_TIME: f32 = 0.1;
/// The angle through which a rigid body may sway on a rope in one tick before that is damped, in rad.
pub(crate) const MAX_UNDAMPED_SWAY_PHASE: f32 = 0.3;
/// The damping of a faster sway over its stiffness, in ticks.
pub(crate) const ROPE_SWAY_DAMPING: f32 = 1.0;

/// The stretch at which a bond of cloth that is no link is taken to span a tear.
pub(crate) const CLOTH_GAP_STRETCH: f32 = 1.5;

/// The speed of one spacing in the longest subcycle while there is a tie, or a springy pin on fibres, in m/s. Their
/// stiffness depends on the subcycle, so one that followed the load would pump up every bounce.
pub(crate) const SPRING_WAVE_SPEED: f32 = 150.0;

// sim::solid::gas

/// The angle through which a shell may bounce on its gas in one subcycle, in rad. Symplectic Euler is stable up to 2.
pub(crate) const GAS_PHASE_STEP: f32 = 0.7;
/// The fraction of critical damping that a shell has as it bounces on its gas.
pub(crate) const GAS_DAMPING_RATIO: f32 = 0.1;

// sim::air

/// The drag coefficient of a flat plate across the flow (Hoerner 1965).
pub(crate) const PLATE_DRAG_COEFFICIENT: f32 = 1.2;
/// The coefficient that stands for that in an inflated shell. Summed over a sphere, it gives the sphere's 0.47.
pub(crate) const INFLATED_DRAG_COEFFICIENT: f32 = 0.27;
/// The drag coefficient of a cylinder across the flow (Hoerner 1965).
pub(crate) const ROPE_DRAG_COEFFICIENT: f32 = 1.2;
/// The drag coefficient of a sphere (Hoerner 1965).
pub(crate) const DROP_DRAG_COEFFICIENT: f32 = 0.47;
/// The friction coefficient of one side of a rough sheet along the flow. With it, a flag has the drag coefficient of
/// 0.05 to 0.1 that has been measured (Hoerner 1965).
pub(crate) const SHEET_FRICTION_COEFFICIENT: f32 = 0.02;
/// The speed of the draughts in still air, in m/s. Drag that is quadratic alone would never bring a swing to rest.
pub(crate) const DRAUGHT_SPEED: f32 = 0.3;
/// The speed of the eddies across a sheet, as a fraction of that of the flow along it.
pub(crate) const FLUTTER_INTENSITY: f32 = 0.25;
/// The area of a droplet of spray times its drag coefficient over its mass, in m²/kg. It falls at 6.4 m/s, as a
/// raindrop of 2 mm does.
pub(crate) const SPRAY_DRAG_AREA: f32 = 0.4;
/// The lack of number density from which a liquid particle feels the air. One at a flat surface lacks about 0.2.
pub(crate) const MIN_EXPOSED_DEFICIT: f32 = 0.3;
/// The number of liquid neighbours with which a node of a shell or a particle of a rope feels no air.
pub(crate) const SUBMERGED_NEIGHBORS: f32 = 12.0;
