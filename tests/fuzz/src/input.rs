/// The fuzzer's bytes, read as values. Past the end, everything is zero or empty.
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn word(&mut self) -> u16 {
        u16::from_be_bytes([self.byte(), self.byte()])
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()].clone()
    }

    pub fn maybe<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.flag().then(|| read(self))
    }

    /// Bytes up to an end mark. Unlike a length, a mark lets the fuzzer insert and delete freely.
    pub fn chunk(&mut self) -> &'a [u8] {
        let end = self.0.windows(END.len()).position(|at| at == END).unwrap_or(self.0.len());
        let (chunk, rest) = self.0.split_at(end);
        self.0 = rest.get(END.len()..).unwrap_or_default();
        chunk
    }

    pub fn text(&mut self) -> String {
        String::from_utf8_lossy(self.chunk()).into_owned()
    }

    /// What [`chunk`](Self::chunk) reads back as `chunks`.
    pub fn join(chunks: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
        chunks.into_iter().flat_map(|chunk| [chunk.as_ref(), END].concat()).collect()
    }
}

const END: &[u8] = b"~~";
