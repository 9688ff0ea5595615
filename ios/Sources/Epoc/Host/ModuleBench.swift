internal import EpocCore
import Foundation

/// Checks that a module behaves as ``CryptoModule`` says. No findings means that it passed.
///
/// This checks behaviour, not the strength of an algorithm. It throws if the bench does. Later releases may add checks.
public func checkModule(_ bench: some ModuleBench) async throws -> [Finding] {
    let findings = try await onOwnThread {
        Result { try callRust { try ffiCheckModule(bench: BenchBridge(bench), mayErase: bench.mayErase) } }
    }.get()
    return findings.map { Finding(check: $0.check, problem: $0.problem) }
}

/// What ``checkModule(_:)`` needs: the module under test, and the network's side of its keys.
public protocol ModuleBench: Sendable {
    associatedtype Module: CryptoModule

    /// The module with its keys loaded. Each check asks for one.
    func module() throws -> Module
    /// The module as it is after a power cut. The suite itself carries over its `memory()`, as a terminal does.
    func restart(_ module: Module) throws -> Module
    /// What the authentication centre issues next for the module, with a `SEQL` after the last one.
    func nextVector() throws -> AuthenticationVector
    /// Another terminal's module, and the scopes in which it sends to this one. By default encryption is not checked.
    func peer() throws -> (module: Module, scopes: [Scope])?
    /// Whether the last check may use the kill token and erase the module permanently. By default it may not.
    var mayErase: Bool { get }
}

extension ModuleBench {
    public func peer() throws -> (module: Module, scopes: [Scope])? { nil }
    public var mayErase: Bool { false }
}

/// The network's side of one mutual authentication.
public struct AuthenticationVector: Sendable {
    /// A closure, so that printing a vector shows no token.
    fileprivate let core: @Sendable () -> EpocCore.AuthenticationVector

    /// From the challenge, the `MSAuthCode` that answers it, the `TSConfCode`, and the token for each order.
    public init(
        challenge: Challenge, terminalCode: Data, confirmation: Data, stunToken: Data, killToken: Data,
        reviveToken: Data
    ) {
        core = {
            .init(
                challenge: challenge.core, terminalCode: terminalCode, confirmation: confirmation, stunToken: stunToken,
                killToken: killToken, reviveToken: reviveToken)
        }
    }
}

/// A way in which a module does not behave as the terminal needs.
public struct Finding: Hashable, Sendable {
    /// The name of the check, such as `replayed_challenge`.
    public let check: String
    /// What happened.
    public let problem: String
}

private final class BenchBridge<Bench: ModuleBench>: FfiModuleBench {
    private let host: Bench

    init(_ host: Bench) { self.host = host }

    func fresh() throws -> any FfiCryptoModule { CryptoBridge(try callHost(host.module)) }

    func restart(old: any FfiCryptoModule) throws -> any FfiCryptoModule {
        guard let module = (old as? CryptoBridge)?.host as? Bench.Module else {
            throw HostError.Failed(reason: "it was asked to restart a module that it never gave")
        }
        return CryptoBridge(try callHost { try host.restart(module) })
    }

    func nextVector() throws -> EpocCore.AuthenticationVector { try callHost(host.nextVector).core() }

    func peer() throws -> FfiPeer? {
        try callHost(host.peer).map {
            FfiPeer(sender: CryptoBridge($0.module), scopes: $0.scopes.map { .init(from: $0.from, to: $0.to) })
        }
    }
}
