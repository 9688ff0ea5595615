use super::assertions::{Outcome, accepted};
use crate::{AuthenticationVector, CryptoModule, Scope};

/// What [`check_module`](crate::check_module) needs: the module under test, and the network's side of its keys.
pub trait ModuleBench {
    /// The module under test.
    type Module: CryptoModule;

    /// The module with its keys loaded. Each check asks for one, after the previous one has been dropped.
    fn module(&mut self) -> Self::Module;

    /// The module as it is after a power cut. The suite itself carries over its
    /// [`memory`](CryptoModule::memory), as a terminal does.
    fn restart(&mut self, module: Self::Module) -> Self::Module;

    /// What the authentication centre issues next for the module, with a `SEQL` after the last one.
    fn next_vector(&mut self) -> AuthenticationVector;

    /// For a module that encrypts: another terminal's module, and the scopes in which that one
    /// sends to the module under test. With `None`, encryption is not checked.
    fn peer(&mut self) -> Option<(Self::Module, Vec<Scope>)> {
        None
    }

    /// Whether the last check may use the kill token and erase the module permanently.
    fn may_erase(&self) -> bool {
        false
    }
}

/// Restarts the module and restores its memory, as a terminal does.
pub(super) fn restart<B: ModuleBench>(bench: &mut B, module: B::Module) -> Outcome<B::Module> {
    let memory = module.memory();
    let module = bench.restart(module);
    accepted("its own memory", module.restore(&memory))?;
    Ok(module)
}
