use std::ops::{Index, IndexMut};

use crate::event::Bearer;

/// One `T` for each bearer.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PerBearer<T> {
    pub(crate) cellular: T,
    pub(crate) radio: T,
}

impl<T> Index<Bearer> for PerBearer<T> {
    type Output = T;

    fn index(&self, bearer: Bearer) -> &T {
        match bearer {
            Bearer::Cellular => &self.cellular,
            Bearer::Radio => &self.radio,
        }
    }
}

impl<T> IndexMut<Bearer> for PerBearer<T> {
    fn index_mut(&mut self, bearer: Bearer) -> &mut T {
        match bearer {
            Bearer::Cellular => &mut self.cellular,
            Bearer::Radio => &mut self.radio,
        }
    }
}
