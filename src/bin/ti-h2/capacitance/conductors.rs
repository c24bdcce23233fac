//! Which faces make a conductor, and what it is called.
//!
//! Faces in contact are one conductor, whatever their names. So are faces of one name, unless the whole mesh has that
//! name: programs write one whether the user meant it or not.

use crate::sets::Sets;
use crate::surface::{Label, Labels};
use std::collections::{HashMap, HashSet};

/// What the equations need to know of a face.
#[derive(Clone, Copy, PartialEq)]
pub struct Role {
    /// None for an interface between dielectrics.
    pub conductor: Option<usize>,
    /// On the side that the normal points to, and on the other.
    pub permittivities: [f64; 2],
}

impl Role {
    pub fn mean_permittivity(&self) -> f64 {
        0.5 * (self.permittivities[0] + self.permittivities[1])
    }

    pub fn step(&self) -> f64 {
        self.permittivities[0] - self.permittivities[1]
    }
}

pub struct Conductors {
    pub names: Vec<String>,
    pub roles: Vec<Role>,
}

/// They come in the order of their first faces. A generated shape has no labels, and is one conductor.
pub fn find(labels: &Labels, faces: usize, notice: &dyn Fn(String)) -> Conductors {
    if labels.faces.is_empty() {
        let role = Role { conductor: Some(0), permittivities: [1.0; 2] };
        return Conductors { names: vec!["part".into()], roles: vec![role; faces] };
    }
    let conducting = labels.faces.iter().filter(|face| labels.parts[face.part].conducts);
    let named =
        conducting.map(|&Label { part, cluster, .. }| (&labels.parts[part].name[..], cluster));
    let mut sets = Sets::new(labels.faces.iter().map(|face| face.cluster + 1).max().unwrap_or(0));
    if labels.panels || named.clone().zip(named.clone().skip(1)).any(|(a, b)| a.0 != b.0) {
        let mut firsts = HashMap::new();
        for (name, cluster) in named.clone().filter(|(name, _)| !name.is_empty()) {
            sets.join(cluster, *firsts.entry(name).or_insert(cluster));
        }
    }
    let (sets, mut numbers, mut seen) = (sets.all(), HashMap::new(), HashSet::new());
    let mut members: Vec<Vec<&str>> = Vec::new();
    for (name, cluster) in named {
        let next = members.len();
        let number = *numbers.entry(sets[cluster]).or_insert(next);
        members.resize(next.max(number + 1), Vec::new());
        if !name.is_empty() && seen.insert((number, name)) {
            members[number].push(name);
        }
    }
    for touching in members.iter().filter(|names| names.len() > 1 && members.len() > 1) {
        notice(format!("{touching:?} touch, so they are one conductor"));
    }
    let role = |&Label { part, cluster, .. }: &Label| Role {
        conductor: labels.parts[part].conducts.then(|| numbers[&sets[cluster]]),
        permittivities: labels.parts[part].permittivities,
    };
    let names =
        members.iter().map(|names| if names.is_empty() { "part".into() } else { names.join("+") });
    Conductors { names: numbered(names.collect()), roles: labels.faces.iter().map(role).collect() }
}

/// Numbers the names that are not unique.
fn numbered(mut names: Vec<String>) -> Vec<String> {
    let mut uses: HashMap<String, (usize, usize)> = HashMap::new();
    names.iter().for_each(|name| uses.entry(name.clone()).or_default().0 += 1);
    for name in &mut names {
        if let (2.., last) = uses[name] {
            let free =
                (last + 1..).find(|k| !uses.contains_key(&format!("{name} {k}"))).unwrap_or(last);
            uses.insert(name.clone(), (2, free));
            *name += &format!(" {free}");
        }
    }
    names
}
