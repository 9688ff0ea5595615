internal import EpocCore
import Foundation

#if canImport(os)
    import os
#endif

/// The log of every terminal in the process. It holds numbers and addresses, but no password or key.
///
/// Unless told otherwise, it goes down to `info` to the unified log, under the subsystem `epoc`; where there is none,
/// to standard error.
public enum Log {
    /// How much a line matters. There will be no other levels.
    public enum Level: Comparable, Sendable {
        case trace, debug, info, warn, error
    }

    private static let isSet = Locked(false)

    /// Sends lines down to `level` to `handler`, or with none to the system's log.
    ///
    /// The handler has a thread of its own. While it blocks, up to 1000 lines wait. Further lines are dropped, and a
    /// warning says how many.
    public static func set(level: Level, handler: (@Sendable (Level, String) -> Void)? = nil) {
        isSet.with {
            $0 = true
            start(level, handler)
        }
    }

    static func startIfUnset() {
        isSet.with {
            if !$0 { start(.info, nil) }
            $0 = true
        }
    }

    private static func start(_ level: Level, _ handler: (@Sendable (Level, String) -> Void)?) {
        ffiSetLogSink(sink: LogBridge(handler), level: level.core)
    }
}

private final class LogBridge: FfiLogSink {
    private let handler: (@Sendable (Log.Level, String) -> Void)?

    init(_ handler: (@Sendable (Log.Level, String) -> Void)?) { self.handler = handler }

    func log(level: LogLevel, line: String) throws {
        if let handler { return handler(Log.Level(level), line) }
        #if canImport(os)
            let type: OSLogType =
                switch level {
                case .error: .error
                case .warn: .default
                case .info: .info
                case .debug, .trace: .debug
                }
            Logger(subsystem: "epoc", category: "terminal").log(level: type, "\(line, privacy: .public)")
        #else
            try FileHandle.standardError.write(contentsOf: Data("epoc \(level): \(line)\n".utf8))
        #endif
    }
}

extension Log.Level {
    fileprivate init(_ core: LogLevel) {
        switch core {
        case .trace: self = .trace
        case .debug: self = .debug
        case .info: self = .info
        case .warn: self = .warn
        case .error: self = .error
        }
    }

    fileprivate var core: LogLevel {
        switch self {
        case .trace: .trace
        case .debug: .debug
        case .info: .info
        case .warn: .warn
        case .error: .error
        }
    }
}
