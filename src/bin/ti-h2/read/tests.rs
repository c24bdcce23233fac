//! One square pyramid in every format and spelling, and the same files damaged.

use super::*;
use crate::shapes::Point;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const VERTICES: [Point; 5] =
    [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [0.5, 0.5, 0.125]];
const SIDES: [[usize; 3]; 4] = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]];

const OBJ: &str = "# caf\u{e9}\nmtllib a b.mtl\nv 0 0 0\nv 1 0 0 1\nv 1 1 0\nv 0 1 0\nv 0.5 0.5 0.125\nvn 0 0 1\n\
                   f 1/1/1 2/1/1 5/1/1\nf 2//1 3//1 \\\n 5//1\nf -3 -2 -1\nf 4 1 5 # side\nl 1 2\nf 1 4 3 2\n";
const OFF: &str = "COFF\n# counts\n5 5 0\n0 0 0 9 9 9 9\n1 0 0 9 9 9 9\n1 1 0 9 9 9 9\n0 1 0 9 9 9 9\n0.5 0.5 0.125 9 9 9 9\n\
                   3 0 1 4\n3 1 2 4 0.5 0.5 0.5\n3 2 3 4\n3 3 0 4\n4 0 3 2 1\n";
const MSH2: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 1 \"a b\"\n$EndPhysicalNames\n$Nodes\n5\n\
                    10 0 0 0\n20 1 0 0\n30 1 1 0\n7 0 1 0\n900000 0.5 0.5 0.125\n$EndNodes\n$Elements\n6\n1 15 2 0 1 10\n\
                    2 2 2 1 1 10 20 900000\n3 2 0 20 30 900000\n4 2 1 -4 30 7 900000\n5 9 0 7 10 900000 1 2 3\n6 3 0 10 7 30 20\n$EndElements\n";
const MSH4: &str = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n2 5 1 50\n2 1 1 2\n1\n2\n0 0 0 0.1 0.2\n1 0 0 0.3 0.4\n3 1 0 3\n3\n4\n50\n\
                    1 1 0\n0 1 0\n0.5 0.5 0.125\n$EndNodes\n$Elements\n3 6 1 6\n2 1 2 4\n1 1 2 50\n2 2 3 50\n3 3 4 50\n4 4 1 50\n\
                    1 1 1 1\n5 1 2\n2 2 3 1\n6 1 4 3 2\n$EndElements\n";

const MSH40: &str = "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Nodes\n2 5\n1 2 1 2\n1 0 0 0 0.1 0.2\n2 1 0 0 0.3 0.4\n1 3 0 3\n3 1 1 0\n4 0 1 0\n\
                     50 0.5 0.5 0.125\n$EndNodes\n$Elements\n2 5\n1 2 2 4\n1 1 2 50\n2 2 3 50\n3 3 4 50\n4 4 1 50\n2 2 3 1\n6 1 4 3 2\n$EndElements\n";
const PLY: &str = "ply\nformat ascii 1.0\ncomment caf\u{e9}\nelement vertex 5\nproperty float x\nproperty float y\nproperty uchar a.b\nproperty float z\n\
                   element face 5\nproperty list uchar int vertex_indices\nend_header\n0 0 9 0\n1 0 9 0\n1 1 9 0\n0 1 9 0\n0.5 0.5 9 0.125\n\
                   3 0 1 4\n3 1 2 4\n3 2 3 4\n3 3 0 4\n4 0 3 2 1\n";
const PANELS: &str = "0 caf\u{e9}\nT a 0 0 0 1 0 0 0.5 0.5 0.125\n* more\nT a 1 0 0 1 1 0 0.5 0.5 0.125\nT a 1 1 0 0 1 0 0.5 0.5 0.125\n\
                      T a 0 1 0 0 0 0 0.5 0.5 0.125\nQ b 0 0 0 0 1 0 1 1 0 1 0 0\nN a roof\n";

fn read(bytes: &[u8]) -> Result<Polygons> {
    parse(bytes, Path::new(""), false)
}

fn binary_ply(big: bool) -> Vec<u8> {
    let order = |bytes: [u8; 4]| if big { [3, 2, 1, 0].map(|k| bytes[k]) } else { bytes };
    let header = format!(
        "ply\r\nformat binary_{}_endian 1.0\r\nelement vertex 5\r\nproperty float x\r\nproperty float y\r\nproperty float z\r\n\
         element face 4\r\nproperty list uchar uint vertex_index\r\nend_header\r\n",
        if big { "big" } else { "little" }
    );
    let vertices = VERTICES.as_flattened().iter().flat_map(|&x| order((x as f32).to_le_bytes()));
    let faces = SIDES.iter().flat_map(|face| {
        [3].into_iter().chain(face.iter().flat_map(|&v| order((v as u32).to_le_bytes())))
    });
    header.bytes().chain(vertices).chain(faces).collect()
}

fn ascii_stl() -> String {
    let vertex = |&v: &usize| {
        format!("vertex {:?} {:?} {:?}\n", VERTICES[v][0], VERTICES[v][1], VERTICES[v][2])
    };
    let facet = |face: &[usize; 3]| {
        format!(
            "facet normal nan 0 0\nouter loop\n{}endloop\nendfacet\n",
            face.iter().map(vertex).collect::<String>()
        )
    };
    format!("solid a vertex\n{}endsolid\n", SIDES.iter().map(facet).collect::<String>())
}

fn binary_stl() -> Vec<u8> {
    let corners = |face: [usize; 3]| {
        face.into_iter().flat_map(|v| VERTICES[v]).flat_map(|x| (x as f32).to_le_bytes())
    };
    let records =
        SIDES.into_iter().flat_map(|face| [0; 12].into_iter().chain(corners(face)).chain([0; 2]));
    format!("{:80}", "solid, but binary").bytes().chain(4u32.to_le_bytes()).chain(records).collect()
}

fn binary_msh(legacy: bool, big: bool) -> Vec<u8> {
    let order = |bytes: &[u8]| -> Vec<u8> {
        if big { bytes.iter().rev().copied().collect() } else { bytes.to_vec() }
    };
    let ints = |values: &[usize]| {
        values.iter().flat_map(|&v| order(&(v as u32).to_le_bytes())).collect::<Vec<_>>()
    };
    let sizes = |values: &[usize]| {
        values.iter().flat_map(|&v| order(&(v as u64).to_le_bytes())).collect::<Vec<_>>()
    };
    let point =
        |v: usize| VERTICES[v].iter().flat_map(|x| order(&x.to_le_bytes())).collect::<Vec<_>>();
    let side = |f: usize| [f + 1, SIDES[f][0] + 1, SIDES[f][1] + 1, SIDES[f][2] + 1];
    let (nodes, elements): (Vec<Vec<u8>>, Vec<Vec<u8>>) = match legacy {
        true => (
            [b"5\n".to_vec()]
                .into_iter()
                .chain((0..5).flat_map(|v| [ints(&[v + 1]), point(v)]))
                .collect(),
            [b"4\n".to_vec(), ints(&[2, 4, 0])]
                .into_iter()
                .chain((0..4).map(|f| ints(&side(f))))
                .collect(),
        ),
        false => (
            [sizes(&[1, 5, 1, 5]), ints(&[2, 1, 0]), sizes(&[5, 1, 2, 3, 4, 5])]
                .into_iter()
                .chain((0..5).map(point))
                .collect(),
            [sizes(&[1, 4, 1, 4]), ints(&[2, 1, 2]), sizes(&[4])]
                .into_iter()
                .chain((0..4).map(|f| sizes(&side(f))))
                .collect(),
        ),
    };
    let format = format!("$MeshFormat\n{} 1 8\n", if legacy { 2.2 } else { 4.1 });
    [
        format.as_bytes(),
        &ints(&[1]),
        b"\n$EndMeshFormat\n$Nodes\n",
        &nodes.concat(),
        b"\n$EndNodes\n$Elements\n",
        &elements.concat(),
        b"\n$EndElements\n",
    ]
    .concat()
}

fn texts() -> [String; 8] {
    [
        OBJ.into(),
        PANELS.into(),
        OFF.into(),
        MSH2.into(),
        MSH4.into(),
        MSH40.into(),
        PLY.into(),
        ascii_stl(),
    ]
}

fn files() -> Vec<Vec<u8>> {
    let binary = [
        binary_stl(),
        binary_ply(false),
        binary_ply(true),
        binary_msh(true, false),
        binary_msh(true, true),
        binary_msh(false, false),
        binary_msh(false, true),
    ];
    texts().into_iter().map(String::into_bytes).chain(binary).collect()
}

fn shape(bytes: &[u8]) -> Vec<Vec<Point>> {
    let polygons =
        read(bytes).unwrap_or_else(|error| panic!("{error}\n{}", String::from_utf8_lossy(bytes)));
    polygons.faces().map(|(face, _)| face.iter().map(|&v| polygons.vertices[v]).collect()).collect()
}

#[test]
fn every_format_holds_the_same_pyramid() {
    let all: Vec<Vec<Point>> = SIDES
        .iter()
        .map(|face| &face[..])
        .chain([&[0, 3, 2, 1][..]])
        .map(|face| face.iter().map(|&v| VERTICES[v]).collect())
        .collect();
    for (k, file) in files().iter().enumerate() {
        assert_eq!(shape(file), all[..if k < 7 { 5 } else { 4 }], "file {k}");
    }
    assert_eq!(
        read(MSH2.as_bytes()).unwrap().notices,
        ["reduced 1 curved elements to their corners"]
    );
}

#[test]
fn spellings_change_nothing() {
    for text in texts() {
        let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
            format!("{mark}{text}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
        };
        let spellings = [
            format!("\u{feff}{text}"),
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.replace(' ', "\t "),
            format!("\n{}", text.replace("\\\n", "").replace('\n', " \n\n")),
            text.to_uppercase(),
            text.replace("0.125", "1.25D-1").replace("0.5 ", "+5.0-001 "),
            text.trim_end().to_owned(),
        ];
        let latin = text.chars().map(|c| c as u8).collect();
        let encodings = [
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            latin,
        ];
        for spelling in spellings.into_iter().map(String::into_bytes).chain(encodings) {
            assert_eq!(shape(&spelling), shape(text.as_bytes()));
        }
    }
}

#[test]
fn messages_name_the_line_and_the_cause() {
    let mut huge = binary_stl();
    huge[80..84].fill(0xff);
    let cases: [(Vec<u8>, &str); 15] = [
        (OBJ.replace("0.125", "0,125").into(), "line 7: the z coordinate is '0,125'"),
        (OBJ.replace("f 4 1 5", "f 4 1 6").into(), "line 13: a face names vertex 6"),
        (
            OFF.replace("5 5 0", "5000000000 5 0").into(),
            "line 3: the header counts 5000000000 vertices",
        ),
        (OFF.replace("5 5 0", "5 4 0").into(), "line 13: the header counts 4 faces"),
        (MSH2.replace("\n5\n", "\n99999999999\n").into(), "line 9: the header counts"),
        (MSH2.replace("7 0 1 0", "8 0 1 0").into(), "line 21: an element names node 7"),
        (MSH4.replace("4.1", "3").into(), "line 2: format 3 is not supported"),
        (
            MSH4.replace("$Elements", "Elements").into(),
            "'$EndElements' ends a section that has not begun",
        ),
        (OBJ.replace("f 4 1 5", "f 4 1\n5").into(), "line 14: '5' is not an OBJ statement"),
        (OBJ.replace("f 4", "f4").into(), "line 13: 'f4' is not"),
        (PLY.replace("3 3 0 4", "3 3 0 5").into(), "line 20: a face names vertex 5"),
        (PLY.replace("face 5", "face 4").into(), "line 21: more follows"),
        (PANELS.replace("Q b 0", "Q b").into(), "line 7: the line ends before the z"),
        (ascii_stl().replace("endsolid", "").into(), "line 29: the file is cut short"),
        (huge, "the header counts 4294967295 triangles"),
    ];
    for (bytes, cause) in cases {
        let message = read(&bytes).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

/// OBJ and FastCap have no counts and no end mark, so only they can be cut short unnoticed.
#[test]
fn every_truncation_is_an_error() {
    for (k, file) in files().iter().enumerate().skip(2) {
        for len in 0..file.len() - 1 {
            assert!(read(&file[..len]).is_err(), "file {k} at {len}");
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 20_000, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damage_never_panics(k in 0..15usize, edits in prop::collection::vec((any::<usize>(), 0..4, any::<u8>()), 1..4), extension in "msh|stl|obj|off|ply|qui|") {
        let mut bytes = files().swap_remove(k);
        for (at, action, byte) in edits {
            let at = at % bytes.len();
            match action {
                0 => bytes[at] = byte,
                1 => drop(bytes.remove(at)),
                2 => drop(bytes.splice(at..at, [b"-", &b"9999999999999999999"[..], b"\n", b" ", b"e300"][byte as usize % 5].iter().copied())),
                _ => bytes.truncate(at + 2),
            }
        }
        if let Ok(Ok((mesh, _))) = parse(&bytes, &Path::new("a").with_extension(extension), false).map(|polygons| crate::surface::mend(polygons, true, &drop)) {
            prop_assert!((0..mesh.faces.len()).all(|f| mesh.measure(f).0 > 0.0));
        }
    }
}

#[test]
fn what_cannot_change_the_surface_is_skipped() {
    let (stl, binary) = (ascii_stl(), binary_stl());
    let with =
        |at: usize, bytes: &[u8]| [&binary[..at], bytes, &binary[at + bytes.len()..]].concat();
    let half =
        |k: usize| [&binary[..80], &2u32.to_le_bytes(), &binary[84 + 100 * k..][..100]].concat();
    let headers =
        ["OFF", "ply\n", "$MeshFormat", "v 1 2 3\n", "\u{feff}", "s\0o\0l\0i\0d\0 \0a\0b\0", "* Q"];
    let misleading = headers.map(|header| [with(0, header.as_bytes()), vec![0; 16]].concat());
    let spaced = stl.replace("end", "end ").replace("outer loop", "outerloop");
    let stls = [
        spaced.into(),
        (stl.replace("solid a", "solid\0\0a") + "\0\0\0").into(),
        with(80, &[0; 4]),
        [half(0), half(1)].concat(),
    ];
    for bytes in stls.into_iter().chain(misleading) {
        assert_eq!(shape(&bytes), shape(&binary));
    }
    let wrapped = OFF.replace("# counts\n", "").replace(" 0.5 0.5 0.5", "");
    let wrapped = (1..9).map(|n| {
        wrapped
            .split_whitespace()
            .collect::<Vec<_>>()
            .chunks(n)
            .map(|line| line.join(" ") + "\n")
            .collect()
    });
    let noted = [
        format!("{OBJ}vc 1 0 0\nt crease 2/1/0\n"),
        format!("{OBJ}f 1 2\n"),
        format!("by hand\n{}", MSH4.replace("$Elements", "1 2 3\n$Elements")),
    ];
    for (k, text) in noted.into_iter().chain(wrapped).enumerate() {
        assert_eq!(shape(text.as_bytes()), shape(OBJ.as_bytes()));
        assert!(k > 2 || read(text.as_bytes()).unwrap().notices[0].starts_with("skipped"));
    }
}

fn part_names(text: &str) -> Vec<String> {
    let polygons = read(text.as_bytes()).unwrap();
    polygons.faces().map(|(_, part)| polygons.parts[part].name.clone()).collect()
}

/// A unit cube with a pyramid on top, a prism at its side and a tetrahedron on that; a wall between two of them.
#[test]
fn volumes_give_their_boundary_and_groups_their_names() {
    let nodes = "1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 0 0 1\n6 1 0 1\n7 1 1 1\n8 0 1 1\n9 .5 .5 2\n10 2 0 0\n11 2 0 1\n12 1 0 2\n";
    let mesh = |group: i32| {
        format!(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 1 \"the floor\"\n3 1 \"body\"\n$EndPhysicalNames\n$Nodes\n12\n{nodes}$EndNodes\n$Elements\n7\n\
             1 5 1 1 1 2 3 4 5 6 7 8\n2 7 1 1 5 6 7 8 9\n3 6 1 1 2 10 3 6 11 7\n4 4 1 {group} 6 11 7 12\n5 3 1 1 1 2 3 4\n6 3 1 2 5 6 7 8\n7 5 0 1 2 3 4 5 6 7 8\n$EndElements\n"
        )
    };
    let cone =
        |face: Vec<Point>| crate::shapes::dot(crate::shapes::area_vector(&face), face[0]) / 3.0;
    assert!((shape(mesh(1).as_bytes()).into_iter().map(cone).sum::<f64>() - 2.0).abs() < 1e-12);
    let count =
        |group: i32, name: &str| part_names(&mesh(group)).iter().filter(|own| *own == name).count();
    assert_eq!(
        [count(1, "the floor"), count(1, ""), count(2, "body"), count(2, "volume 2")],
        [1, 13, 11, 3]
    );
    // An entity in two groups takes the smaller's name.
    let entities =
        "$Entities\n0 0 2 0\n1 0 0 0 1 1 1 1 7 0\n2 0 0 0 1 1 1 2 7 8 0\n$EndEntities\n$Nodes";
    let grouped = MSH40.replacen("$Nodes", entities, 1);
    assert_eq!(
        part_names(&grouped),
        ["surface 7", "surface 7", "surface 7", "surface 7", "surface 8"]
    );
}

#[test]
fn list_files_place_link_and_orient_their_panels() {
    let list = "* a list\nG bus\nC a 2 0 0 1 +\nD a 3 4 0 0 2 0 0 9 -\nC A 5 0 0 3\nB a 6 7 0 0 4 0 0 0\nEnd\nFile a\n0 title\nT 1 0 0 0 1 0 0 0 1 0\nN 1 wire\nEnd\n";
    let polygons = read(list.as_bytes()).unwrap();
    assert_eq!(part_names(list), ["wire%bus", "", "wire%bus", "wire%GROUP2"]);
    let media: Vec<_> = polygons
        .faces()
        .map(|(_, part)| (polygons.parts[part].conducts, polygons.parts[part].permittivities))
        .collect();
    assert_eq!(
        media,
        [(true, [2.0; 2]), (false, [4.0, 3.0]), (true, [5.0; 2]), (true, [6.0, 7.0])]
    );
    let sides = shape(list.as_bytes())
        .into_iter()
        .map(|face| (face[0][2], crate::shapes::area_vector(&face)[2]));
    assert_eq!(sides.collect::<Vec<_>>(), [(1.0, 0.5), (2.0, 0.5), (3.0, 0.5), (4.0, -0.5)]);
    for (from, to, cause) in [
        ("0 0 9", "5 5 2", "line 4: the reference point lies in"),
        ("C A", "C none", "line 5: none"),
        ("N 1 wire", "C a 1 0 0 0", "line 11: a listed file"),
    ] {
        let message = format!("{:#}", read(list.replace(from, to).as_bytes()).unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}
