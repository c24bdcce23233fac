//! The sections that give physical groups their names, and in format 4, entities their groups.

use super::Reader;
use anyhow::Result;

impl Reader<'_> {
    /// It is text even in a binary file.
    pub(super) fn physical_names(&mut self) -> Result<()> {
        self.cursor.start_line("a count")?;
        for _ in 0..self.cursor.integer::<usize>("the number of names")? {
            self.cursor.start_line("a name")?;
            let group = (self.cursor.integer("a dimension")?, self.cursor.integer("a tag")?);
            self.names.insert(group, self.cursor.name());
        }
        Ok(())
    }

    fn tags(&mut self) -> Result<Vec<i32>> {
        (0..self.size("a number of tags")?).map(|_| self.int("a tag")).collect()
    }

    pub(super) fn entities(&mut self, partitioned: bool) -> Result<()> {
        if partitioned {
            self.size("the number of partitions")?;
            for _ in 0..self.size("the number of ghosts")? {
                self.int("a ghost")?;
                self.int("its partition")?;
            }
        }
        let counts =
            (0..4).map(|_| self.size("a number of entities")).collect::<Result<Vec<_>>>()?;
        for (dimension, count) in (0..).zip(counts) {
            for _ in 0..count {
                let (entity, mut parent) = (self.int("an entity")?, dimension);
                if partitioned {
                    parent = self.int("its parent's dimension")?;
                    self.int("its parent")?;
                    self.tags()?;
                }
                (0..if dimension == 0 && self.version > 4.0 { 3 } else { 6 })
                    .try_for_each(|_| self.real().map(drop))?;
                // A wall between partitions has the groups of the volume that it cuts.
                let groups = self.tags()?.into_iter().filter(|_| parent == dimension);
                self.groups.insert((dimension, entity), groups.map(i32::saturating_abs).collect());
                if dimension > 0 {
                    self.tags()?;
                }
            }
        }
        Ok(())
    }
}
