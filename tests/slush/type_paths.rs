//! Bevy's scenes and its remote protocol name types by their paths, so those stay as they were released.

use bevy::reflect::TypePath;

macro_rules! assert_paths {
    ($($module:literal: $($name:ident)*;)*) => {$($(
        let released = concat!("bevy_slush::", $module, "::", stringify!($name));
        assert_eq!(bevy_slush::$name::type_path(), released);
    )*)*};
}

#[test]
fn reflected_types_keep_their_released_paths() {
    assert_paths! {
        "air": SlushAir;
        "blade": Blade BladeShape;
        "inflation": GasPressure Inflation;
        "surface": Wettable;
        "rider": RideOn;
        "rope": Rope RopeLength;
        "skeleton": FollowSkeleton SkeletonBone;
        "source::emitter": NozzleShape;
        "brittle": Brittle FragmentOf Fragments;
        "brittle::looks": InnerMaterial;
        "collider": IgnoreParticles ParticleCollider ParticleLoad;
        "collider::coupled": CoupledBody CoupledImpulse;
        "collider::drift": SteadyMotion;
        "control::explosion": ParticleExplosion;
        "control::field": FieldForce ParticleField;
        "control::grab": ParticleGrab;
        "domain": DomainViewer InDomain SlushDomain;
        "element": ElementBody;
        "fem::soft": ElementMethod;
        "fluid::air": AirBand;
        "fluid::liquids": LiquidInterface;
        "geometry::field": DistanceField;
        "geometry::shape": ParticleShape;
        "meshing": LiquidMesh MeshingMethod;
        "particles": Particle ParticleColor ParticleMass ParticleMelt ParticlePosition ParticlePressure
            ParticleTemperature ParticleVelocity ParticleVolume Phase;
        "particles::asleep": ParticleAsleep;
        "particles::bodies": ParticleGravity ParticleLayers;
        "render": SplatQuality SplatSettings SplatView;
        "scene": SlushScene SlushSceneRoot;
        "scene::snapshot": SlushSnapshot;
        "scene::snapshot::level": SavedBodies;
        "sense::contacts": ParticleContacts;
        "sense::sensor": ParticleSensor SensorContents;
        "solid::pieces": ParticlePiece SolidPiece;
        "solid::pin": ParticlePin;
        "source::body": ParticleBody;
        "source::cloud": PointCloud SplatCloud;
        "source::csg": CsgOperation CsgShape;
        "source::drain": ParticleDrain;
        "source::emitter": ParticleEmitter;
        "source::paint": Bristles PaintBrush Paintable;
        "step::settings": PressureSolver SlushSettings;
        "substance": ElasticModel MadeOf Substance;
        "surface": ParticleSkin;
        "thermal::zone": HeatZone;
    }
}
