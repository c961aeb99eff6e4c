//! The shaders, the bind group layouts, and a render pipeline for each pass. The layouts are made in `RenderStartup`,
//! and the pipelines are queued when a camera first needs them.

use bevy::asset::{RenderAssetUsages, embedded_asset, load_embedded_asset};
use bevy::core_pipeline::FullscreenShader;
use bevy::core_pipeline::prepass::{MOTION_VECTOR_PREPASS_FORMAT, NORMAL_PREPASS_FORMAT};
use bevy::mesh::{MeshVertexBufferLayoutRef, MeshVertexBufferLayouts, VertexBufferLayout};
use bevy::pbr::{MeshPipeline, MeshPipelineKey, ViewKeyCache};
use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use bevy::render::render_resource::binding_types::*;
use bevy::render::render_resource::*;
use bevy::render::view::ExtractedView;
use bevy::shader::{ShaderDefVal, load_shader_library};

use super::buffers::SplatKind;
use super::views::Splatting;

/// The format of the textures that hold the distance to the nearest surface.
pub(super) const DISTANCE_FORMAT: TextureFormat = TextureFormat::R32Float;
/// The format of the textures that splats are blended into, and of the backdrop.
pub(super) const ACCUMULATION_FORMAT: TextureFormat = TextureFormat::Rgba16Float;
/// The format of the depth buffers that splats are drawn to.
pub(super) const DEPTH_FORMAT: TextureFormat = TextureFormat::Depth32Float;

/// The opaque or the clear splats of one kind. Up to four such layers are drawn, each over the last.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Layer {
    pub splat: SplatKind,
    pub is_clear: bool,
}

impl Layer {
    /// The layers in the order in which they are drawn.
    pub const ALL: [Self; 4] = [
        Self { splat: SplatKind::Surfel, is_clear: false },
        Self { splat: SplatKind::Ellipsoid, is_clear: false },
        Self { splat: SplatKind::Surfel, is_clear: true },
        Self { splat: SplatKind::Ellipsoid, is_clear: true },
    ];
}

/// A render pass, with all that its pipeline is specialised on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Pass {
    /// Finds the nearest splat at each pixel.
    Visibility(Layer),
    /// Blends the attributes of the splats that lie close behind the nearest one.
    Accumulation(Layer),
    /// Sums the absorption and the scattering of the particles behind a clear layer of this kind.
    Volume(SplatKind),
    /// Smooths the distances with the narrow-range filter, horizontally or vertically.
    Filter { is_down: bool },
    /// Finds the normals of a layer of ellipsoids from its distances.
    Normals,
    /// Draws the splats' depth into a shadow map.
    Shadow(SplatKind),
    /// Copies the colour and distance of what has been drawn so far.
    Backdrop { is_multisampled: bool },
    /// Prepares the textures to which all transparent meshes are drawn, or only their parts in front of a layer.
    TransparencyStart { key: MeshPipelineKey, is_front: bool },
    /// Adds the transparent meshes behind a layer to the backdrop.
    TransparencyCombine { is_multisampled: bool },
    /// Lights a layer's surface, and writes it to the camera's target.
    Shade { key: MeshPipelineKey, is_clear: bool },
    /// Adds a layer's depth, normals and motion vectors to Bevy's prepass.
    Prepass(MeshPipelineKey, Layer),
    /// Sends the sun's light through the clear matter.
    Photons,
    /// Lights what has been drawn so far with those photons.
    Caustics(MeshPipelineKey),
    /// Sums the thickness of spray, foam and bubbles.
    Flecks,
    /// Lights that sum, and blends it over the picture.
    Foam(MeshPipelineKey),
    /// Sums the wet marks.
    WetMarks,
    /// Darkens and glosses the picture by that sum.
    Wetness(MeshPipelineKey),
    /// Draws the legend of a debug view.
    Legend(MeshPipelineKey),
}

impl Pass {
    /// Every pass that a camera with this key may need.
    fn all(key: MeshPipelineKey) -> impl Iterator<Item = Self> {
        let layers = Layer::ALL.into_iter().flat_map(|layer| [Self::Visibility(layer), Self::Accumulation(layer)]);
        let splats = [SplatKind::Ellipsoid, SplatKind::Surfel]
            .into_iter()
            .flat_map(|splat| [Self::Volume(splat), Self::Shadow(splat)]);
        let pairs = [false, true].into_iter().flat_map(move |flag| {
            [
                Self::Filter { is_down: flag },
                Self::Shade { key, is_clear: flag },
                Self::TransparencyStart { key, is_front: flag },
            ]
        });
        let is_multisampled = key.msaa_samples() > 1;
        let rest = [
            Self::Normals,
            Self::Backdrop { is_multisampled },
            Self::TransparencyCombine { is_multisampled },
            Self::Legend(key),
        ];
        let has_prepass = key.intersects(
            MeshPipelineKey::DEPTH_PREPASS | MeshPipelineKey::NORMAL_PREPASS | MeshPipelineKey::MOTION_VECTOR_PREPASS,
        );
        let prepasses = Layer::ALL.into_iter().filter(move |_| has_prepass).map(move |layer| Self::Prepass(key, layer));
        let effects =
            [Self::Photons, Self::Caustics(key), Self::Flecks, Self::Foam(key), Self::WetMarks, Self::Wetness(key)];
        layers.chain(splats).chain(pairs).chain(rest).chain(prepasses).chain(effects)
    }
}

/// The bind group layouts of all the passes.
pub(super) struct Layouts {
    /// The layout of the view's uniform, the joints and the legend.
    pub frame: BindGroupLayoutDescriptor,
    /// The layout of one texture of distances and the backdrop.
    pub inputs: BindGroupLayoutDescriptor,
    /// The layout of the sun's distances and volumes.
    pub photons: BindGroupLayoutDescriptor,
    /// The layouts of the camera's colour and depth, without and with multisampling.
    pub scene: [BindGroupLayoutDescriptor; 2],
    /// The layout of one texture that is not filtered.
    pub single: BindGroupLayoutDescriptor,
    /// The layout of the view's uniform and all the textures that the shading pass reads.
    pub shade: BindGroupLayoutDescriptor,
}

/// The pipelines that have been queued, and what is needed to describe more.
#[derive(Resource)]
pub(super) struct Pipelines {
    pub layouts: Layouts,
    pub sampler: Sampler,
    ids: HashMap<Pass, CachedRenderPipelineId>,
    /// Bevy's mesh pipeline. It supplies the view's bindings and shader definitions, so that splats are lit as meshes
    /// are.
    mesh_pipeline: MeshPipeline,
    /// An empty vertex layout, with which the mesh pipeline is specialised.
    empty_vertex_layout: MeshVertexBufferLayoutRef,
    fullscreen: VertexState,
    shaders: HashMap<&'static str, Handle<Shader>>,
}

/// Defines `load_shaders`, which embeds the shader files, and `shaders`, which returns their handles by file name.
macro_rules! shaders {
    ($($file:literal),*) => {
        pub(super) fn load_shaders(app: &mut App) {
            load_shader_library!(app, "common.wgsl");
            load_shader_library!(app, "lighting.wgsl");
            load_shader_library!(app, "rays.wgsl");
            load_shader_library!(app, "ripples.wgsl");
            $(embedded_asset!(app, $file);)*
        }

        fn shaders(server: &AssetServer) -> HashMap<&'static str, Handle<Shader>> {
            [$(($file, load_embedded_asset!(server, $file))),*].into()
        }
    };
}

shaders!(
    "backdrop.wgsl",
    "caustics.wgsl",
    "drops.wgsl",
    "flecks.wgsl",
    "foam.wgsl",
    "legend.wgsl",
    "photons.wgsl",
    "shade.wgsl",
    "smoothing.wgsl",
    "surfels.wgsl",
    "transparency.wgsl",
    "wet_marks.wgsl",
    "wetness.wgsl"
);

/// Creates the bind group layouts and the sampler, and loads the shaders.
pub(super) fn init(
    mut commands: Commands,
    (meshes, fullscreen): (Res<MeshPipeline>, Res<FullscreenShader>),
    (server, device): (Res<AssetServer>, Res<bevy::render::renderer::RenderDevice>),
) {
    let layout = |label: &'static str, stages, entries: &[BindGroupLayoutEntryBuilder]| {
        let entries: Vec<_> = entries.iter().zip(0..).map(|(entry, binding)| entry.build(binding, stages)).collect();
        BindGroupLayoutDescriptor::new(label, &entries)
    };
    let (unfilterable, filterable) =
        (TextureSampleType::Float { filterable: false }, TextureSampleType::Float { filterable: true });
    let (uniform, storage) = (uniform_buffer::<Splatting>(true), storage_buffer_read_only_sized(false, None));
    let (distance, sums, linear) =
        (texture_2d(unfilterable), texture_2d_array(filterable), sampler(SamplerBindingType::Filtering));
    let layouts = Layouts {
        frame: layout("slush:layout:frame", ShaderStages::VERTEX_FRAGMENT, &[uniform, storage, storage]),
        inputs: layout("slush:layout:inputs", ShaderStages::FRAGMENT, &[distance, texture_2d(unfilterable)]),
        photons: layout("slush:layout:photons", ShaderStages::VERTEX, &[distance, sums]),
        scene: [texture_depth_2d(), texture_depth_2d_multisampled()]
            .map(|depth| layout("slush:layout:scene", ShaderStages::FRAGMENT, &[texture_2d(unfilterable), depth])),
        single: layout("slush:layout:single", ShaderStages::FRAGMENT, &[distance]),
        shade: layout(
            "slush:layout:shade",
            ShaderStages::FRAGMENT,
            &[uniform, distance, distance, sums, sums, texture_2d(filterable), linear],
        ),
    };
    let empty = Mesh::new(PrimitiveTopology::TriangleList, RenderAssetUsages::default());
    commands.insert_resource(Pipelines {
        layouts,
        sampler: device.create_sampler(&SamplerDescriptor {
            mag_filter: FilterMode::Linear,
            min_filter: FilterMode::Linear,
            ..default()
        }),
        ids: default(),
        mesh_pipeline: meshes.clone(),
        empty_vertex_layout: empty.get_mesh_vertex_buffer_layout(&mut MeshVertexBufferLayouts::default()),
        fullscreen: fullscreen.to_vertex_state(),
        shaders: shaders(&server),
    });
}

/// A camera's mesh pipeline key, with the topology of a full-screen triangle.
pub(super) fn view_key(view: &ExtractedView, keys: &ViewKeyCache) -> Option<MeshPipelineKey> {
    let topology = MeshPipelineKey::from_primitive_topology_and_strip_index(PrimitiveTopology::TriangleList, None);
    keys.get(&view.retained_view_entity).map(|&key| key | topology)
}

/// Queues the pipelines that each camera lacks. All are queued at once, so that none is missing when liquid first
/// appears.
pub(super) fn specialize(
    mut pipelines: ResMut<Pipelines>,
    views: Query<&ExtractedView, With<Camera3d>>,
    (cache, keys): (Res<PipelineCache>, Res<ViewKeyCache>),
) {
    for pass in views.iter().filter_map(|view| view_key(view, &keys)).flat_map(Pass::all) {
        if !pipelines.ids.contains_key(&pass) {
            match pipelines.descriptor(pass) {
                Ok(descriptor) => _ = pipelines.ids.insert(pass, cache.queue_render_pipeline(descriptor)),
                Err(error) => error_once!("the particles cannot be drawn: {error}"),
            }
        }
    }
}

impl Pipelines {
    /// The pipeline of a pass, if it has been compiled.
    pub fn get<'a>(&self, pass: Pass, cache: &'a PipelineCache) -> Option<&'a RenderPipeline> {
        cache.get_render_pipeline(*self.ids.get(&pass)?)
    }

    /// Whether all the pipelines for a camera with this key have been compiled.
    pub fn are_ready(&self, key: MeshPipelineKey, cache: &PipelineCache) -> bool {
        Pass::all(key).all(|pass| self.get(pass, cache).is_some())
    }

    /// Builds the descriptor of a pass's pipeline.
    fn descriptor(&self, pass: Pass) -> Result<RenderPipelineDescriptor, SpecializedMeshPipelineError> {
        let add = BlendComponent {
            src_factor: BlendFactor::One,
            dst_factor: BlendFactor::One,
            operation: BlendOperation::Add,
        };
        let sum = || {
            Some(ColorTargetState { blend: Some(BlendState { color: add, alpha: add }), ..ACCUMULATION_FORMAT.into() })
        };
        let max = BlendComponent { operation: BlendOperation::Max, ..add };
        let photons =
            ColorTargetState { blend: Some(BlendState { color: add, alpha: max }), ..ACCUMULATION_FORMAT.into() };
        let only = |format: TextureFormat| vec![Some(format.into())];
        let flag = |name: &str, is_on: bool| Vec::from_iter(is_on.then(|| name.into()));
        let depth = DepthStencilState {
            format: DEPTH_FORMAT,
            depth_write_enabled: Some(true),
            depth_compare: Some(CompareFunction::GreaterEqual),
            stencil: default(),
            bias: default(),
        };
        Ok(match pass {
            Pass::Visibility(Layer { splat, is_clear }) => RenderPipelineDescriptor {
                depth_stencil: Some(depth),
                ..self.splat_descriptor(splat, "visibility", flag("CLEAR", is_clear), only(DISTANCE_FORMAT))
            },
            Pass::Accumulation(Layer { splat, is_clear }) => {
                let sums = vec![sum(); 4];
                self.splat_descriptor(splat, "accumulation", flag("CLEAR", is_clear), sums)
            }
            Pass::Volume(splat) => self.splat_descriptor(
                SplatKind::Ellipsoid,
                "volume",
                flag("BEHIND_SOLIDS", splat == SplatKind::Surfel),
                vec![sum(); 3],
            ),
            Pass::Shadow(splat) => RenderPipelineDescriptor {
                depth_stencil: Some(depth),
                layout: vec![self.layouts.frame.clone()],
                ..self.splat_descriptor(splat, "shadow", Vec::new(), Vec::new())
            },
            Pass::Filter { is_down } => self.fullscreen_descriptor(
                "smoothing.wgsl",
                "narrow_range",
                flag("DOWN", is_down),
                only(DISTANCE_FORMAT),
            ),
            Pass::Normals => self.fullscreen_descriptor("smoothing.wgsl", "normals", Vec::new(), vec![sum()]),
            Pass::Backdrop { is_multisampled } => RenderPipelineDescriptor {
                layout: vec![self.layouts.frame.clone(), self.layouts.scene[usize::from(is_multisampled)].clone()],
                ..self.fullscreen_descriptor(
                    "backdrop.wgsl",
                    "copy",
                    flag("MULTISAMPLED", is_multisampled),
                    only(ACCUMULATION_FORMAT),
                )
            },
            Pass::TransparencyStart { key, is_front } => RenderPipelineDescriptor {
                multisample: MultisampleState { count: key.msaa_samples(), ..default() },
                depth_stencil: Some(depth),
                ..self.transparency_descriptor(
                    "start",
                    key.msaa_samples() > 1,
                    flag("FRONT", is_front),
                    key.target_format(),
                )
            },
            Pass::TransparencyCombine { is_multisampled } => {
                self.transparency_descriptor("combine", is_multisampled, Vec::new(), ACCUMULATION_FORMAT)
            }
            Pass::Legend(key) => RenderPipelineDescriptor {
                layout: vec![self.layouts.frame.clone()],
                multisample: MultisampleState { count: key.msaa_samples(), ..default() },
                ..self.fullscreen_descriptor("legend.wgsl", "legend", Vec::new(), only(key.target_format()))
            },
            Pass::Shade { key, is_clear } => RenderPipelineDescriptor {
                depth_stencil: Some(depth),
                ..self.lit_descriptor(key, "shade.wgsl", "shade", flag("CLEAR", is_clear), None)?
            },
            Pass::Prepass(key, Layer { splat, is_clear }) => {
                let (has_normals, has_motion) = (
                    key.contains(MeshPipelineKey::NORMAL_PREPASS),
                    key.contains(MeshPipelineKey::MOTION_VECTOR_PREPASS),
                );
                let mut targets = vec![
                    has_normals.then(|| NORMAL_PREPASS_FORMAT.into()),
                    has_motion.then(|| MOTION_VECTOR_PREPASS_FORMAT.into()),
                ];
                targets.retain(|_| has_normals || has_motion);
                let defs = [flag("CLEAR", is_clear), flag("NORMALS", has_normals), flag("MOTION", has_motion)].concat();
                RenderPipelineDescriptor {
                    layout: vec![self.layouts.frame.clone()],
                    multisample: MultisampleState { count: key.msaa_samples(), ..default() },
                    // Without a texture for the prepass's depth, the camera's own depth buffer is only tested against.
                    depth_stencil: Some(DepthStencilState {
                        depth_write_enabled: Some(key.contains(MeshPipelineKey::DEPTH_PREPASS)),
                        ..depth
                    }),
                    ..self.splat_descriptor(splat, "prepass", defs, targets)
                }
            }
            Pass::Photons => RenderPipelineDescriptor {
                layout: vec![self.layouts.frame.clone(), self.layouts.photons.clone()],
                vertex: VertexState {
                    shader: self.shaders["photons.wgsl"].clone(),
                    entry_point: Some("vertex".into()),
                    ..default()
                },
                ..self.fullscreen_descriptor("photons.wgsl", "photon", Vec::new(), vec![Some(photons)])
            },
            Pass::Caustics(key) => {
                // This doubles the product, since a target with a fixed range would clamp a factor above one.
                let color = BlendComponent { src_factor: BlendFactor::Dst, dst_factor: BlendFactor::Src, ..add };
                self.lit_descriptor(key, "caustics.wgsl", "caustics", Vec::new(), Some(color))?
            }
            Pass::Flecks => RenderPipelineDescriptor {
                primitive: default(),
                ..self.sprite_descriptor("flecks.wgsl", "fleck", vec![sum()])
            },
            Pass::WetMarks => self.sprite_descriptor("wet_marks.wgsl", "wet_mark", vec![sum(); 2]),
            Pass::Wetness(key) => {
                self.lit_descriptor(key, "wetness.wgsl", "wetness", Vec::new(), Some(BlendComponent::OVER))?
            }
            Pass::Foam(key) => self.lit_descriptor(key, "foam.wgsl", "foam", Vec::new(), Some(BlendComponent::OVER))?,
        })
    }

    /// Describes a full-screen pipeline that has the view's lights and writes to its target. With a `blend` it leaves
    /// the alpha.
    fn lit_descriptor(
        &self,
        key: MeshPipelineKey,
        file: &str,
        entry: &'static str,
        mut defs: Vec<ShaderDefVal>,
        blend: Option<BlendComponent>,
    ) -> Result<RenderPipelineDescriptor, SpecializedMeshPipelineError> {
        let RenderPipelineDescriptor { mut layout, fragment, multisample, .. } =
            self.mesh_pipeline.specialize(key, &self.empty_vertex_layout)?;
        // The view's two bind groups are kept, and the mesh's is replaced.
        layout[2] = self.layouts.shade.clone();
        defs.extend(fragment.into_iter().flat_map(|fragment| fragment.shader_defs));
        defs.push(ShaderDefVal::UInt("SAMPLES".into(), key.msaa_samples()));
        let target = ColorTargetState {
            format: key.target_format(),
            blend: blend.map(|color| BlendState { color, alpha: BlendComponent::REPLACE }),
            write_mask: if blend.is_some() { ColorWrites::COLOR } else { ColorWrites::ALL },
        };
        Ok(RenderPipelineDescriptor {
            layout,
            multisample,
            ..self.fullscreen_descriptor(file, entry, defs, vec![Some(target)])
        })
    }

    /// Describes a pipeline that runs the fragment shader `entry` on a full-screen triangle.
    fn fullscreen_descriptor(
        &self,
        file: &str,
        entry: &'static str,
        shader_defs: Vec<ShaderDefVal>,
        targets: Vec<Option<ColorTargetState>>,
    ) -> RenderPipelineDescriptor {
        RenderPipelineDescriptor {
            label: Some(format!("slush:pipeline:{entry}").into()),
            layout: vec![self.layouts.frame.clone(), self.layouts.inputs.clone()],
            vertex: self.fullscreen.clone(),
            fragment: Some(FragmentState {
                shader: self.shaders[file].clone(),
                shader_defs,
                entry_point: Some(entry.into()),
                targets,
            }),
            ..default()
        }
    }

    /// Describes a pipeline of `transparency.wgsl`.
    fn transparency_descriptor(
        &self,
        entry: &'static str,
        is_multisampled: bool,
        mut defs: Vec<ShaderDefVal>,
        format: TextureFormat,
    ) -> RenderPipelineDescriptor {
        let Layouts { frame, scene, single, .. } = &self.layouts;
        defs.extend(is_multisampled.then(|| "MULTISAMPLED".into()));
        RenderPipelineDescriptor {
            layout: vec![frame.clone(), scene[usize::from(is_multisampled)].clone(), single.clone()],
            ..self.fullscreen_descriptor("transparency.wgsl", entry, defs, vec![Some(format.into())])
        }
    }

    /// Describes a pipeline that draws the instance buffer of ellipsoids with the shaders of another file.
    fn sprite_descriptor(
        &self,
        file: &str,
        entry: &'static str,
        targets: Vec<Option<ColorTargetState>>,
    ) -> RenderPipelineDescriptor {
        let RenderPipelineDescriptor { vertex, primitive, .. } =
            self.splat_descriptor(SplatKind::Ellipsoid, entry, Vec::new(), Vec::new());
        let vertex = VertexState { shader: self.shaders[file].clone(), ..vertex };
        RenderPipelineDescriptor { vertex, primitive, ..self.fullscreen_descriptor(file, entry, Vec::new(), targets) }
    }

    /// Describes a pipeline that draws one quad for each splat. The vertex formats must match the layouts of
    /// `EllipsoidInstance` and `Surfel`.
    fn splat_descriptor(
        &self,
        splat: SplatKind,
        entry: &'static str,
        mut defs: Vec<ShaderDefVal>,
        targets: Vec<Option<ColorTargetState>>,
    ) -> RenderPipelineDescriptor {
        use VertexFormat::{Float32x3 as Vector, Snorm8x4, Snorm16x4, Uint32x4, Unorm8x4, Unorm16x4};
        let (file, formats) = match splat {
            SplatKind::Ellipsoid => {
                ("drops.wgsl", &[Vector, Vector, Snorm16x4, Snorm16x4, Snorm8x4, Snorm8x4, Snorm8x4, Uint32x4][..])
            }
            SplatKind::Surfel => (
                "surfels.wgsl",
                &[Vector, Vector, Vector, Snorm16x4, Snorm8x4, Snorm8x4, Unorm8x4, Uint32x4, Unorm16x4][..],
            ),
        };
        defs.push(entry.to_uppercase().into());
        RenderPipelineDescriptor {
            vertex: VertexState {
                shader: self.shaders[file].clone(),
                shader_defs: defs.clone(),
                entry_point: Some("vertex".into()),
                buffers: vec![VertexBufferLayout::from_vertex_formats(
                    VertexStepMode::Instance,
                    formats.iter().copied(),
                )],
            },
            primitive: PrimitiveState { topology: PrimitiveTopology::TriangleStrip, ..default() },
            ..self.fullscreen_descriptor(file, entry, defs, targets)
        }
    }
}
