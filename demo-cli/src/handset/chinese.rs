//! The terminal's events and refusals in Chinese. The SDK's own details stay in English.

use epoc::{
    Auth, Bearer, Cause, CommandError, ControlState, Event, Floor, Part, RegistrationFailure,
    SwitchReason,
};

use crate::console::part;

pub(super) fn event(event: &Event) -> Option<String> {
    Some(match event {
        Event::Registered { bearer: on, auth, .. } => {
            let proof = match auth {
                Auth::Mutual => "双向鉴权",
                Auth::Digest => "摘要认证",
                _ => "未经鉴权",
            };
            format!("已在{}注册（{proof}）。", bearer(*on))
        }
        Event::RegistrationFailed { bearer: on, reason, detail, .. } => {
            format!("{}注册失败：{}（{detail}）。", bearer(*on), registration_failure(*reason))
        }
        Event::Unregistered { bearer: on, cause: why, .. } => {
            format!("{}注册已失效{}。", bearer(*on), part("：", &why.map(cause)))
        }
        Event::Bearer { bearer: on, reason, .. } => {
            match (on.map(bearer), switch_reason(*reason)) {
                (Some(on), Some(why)) => format!("{why}，已改用{on}。"),
                (Some(on), None) => format!("正在使用{on}。"),
                (None, why) => format!("无服务{}。", part("：", &why)),
            }
        }
        Event::WorkingGroup { group: None, .. } => "没有当前组。".into(),
        Event::Floor(Floor::Denied { reason: reason @ Some(_), .. }) => {
            let reasons = [
                "他人正在讲话",
                "服务器故障",
                "呼叫中没有其他成员",
                "申请过于频繁",
                "只能收听",
                "网络拥塞",
                "排队人数已满",
            ];
            format!("话权申请被拒绝{}。", part("：", &explain(*reason, &reasons)))
        }
        Event::Floor(Floor::Revoked { reason, .. }) => {
            let reasons = ["呼叫中没有其他成员", "讲话超时", "没有讲话权限", "话权被抢占"];
            format!("话权已被收回{}。", part("：", &explain(*reason, &reasons)))
        }
        Event::Control { state, .. } => match state {
            ControlState::Stunned => "已被遥晕：调度员复活本机之前，不能呼叫或收发消息。",
            ControlState::Killed => "已被遥毙：密钥已清除，本机永久停用。",
            _ => "已复活，恢复服务。",
        }
        .into(),
        Event::Error { part, message, .. } => format!("{}出错：{message}", component(*part)),
        _ => return None,
    })
}

pub(super) fn refusal(error: &CommandError) -> Option<String> {
    let text = match error {
        CommandError::NoService => "当前无服务，请等待网络恢复。",
        CommandError::NoGroup => "没有当前组，请先选择一个组。",
        CommandError::NoCall => "当前没有呼叫。",
        CommandError::NotPermitted => "本用户没有组呼权限，请联系调度员。",
        CommandError::Broadcast => "广播呼叫中只有主叫可以讲话。",
        CommandError::ClearCall(_) => "该组要求加密，而当前呼叫未加密：请退出后重新呼叫。",
        CommandError::RadioLacks => "窄带网不支持此业务，请在公网恢复后重试。",
        CommandError::NoBurst => "没有可重发的语音。",
        CommandError::Busy => "正在讲话或正处于其他组的呼叫中，请结束后再重发。",
        CommandError::EmptyText => "消息内容为空。",
        CommandError::TextTooLong { length, limit, .. } => {
            return Some(format!("消息有 {length} 个字符，上限为 {limit} 个，请分条发送。"));
        }
        CommandError::OutboxFull(_) => "发件箱已满，请等待消息发出。",
        CommandError::Stunned => "本机已被遥晕，只有调度员可以将其复活。",
        CommandError::Killed => "本机已被遥毙，须重新开通。",
        _ => return None,
    };
    Some(text.into())
}

pub(super) fn bearer(bearer: Bearer) -> &'static str {
    if bearer == Bearer::Radio { "窄带网" } else { "公网" }
}

/// The causes that end calls and registrations. The rest keep their code in table C.1.
pub(super) fn cause(cause: Cause) -> String {
    match cause {
        Cause::NormalRelease => "正常释放",
        Cause::NetworkFailure => "网络故障",
        Cause::Congestion => "网络拥塞",
        Cause::NoResources => "资源不足",
        Cause::AuthenticationRejected => "鉴权被拒绝",
        Cause::TimerExpired => "定时器超时",
        Cause::IllegalUser => "非法用户",
        Cause::CallerNotAuthorised => "主叫没有权限",
        Cause::PowerOffDeregistration | Cause::Deregistration => "已注销",
        Cause::RegisterAgain => "已注销，需要重新注册",
        Cause::NoSuchGroup => "该组不存在",
        Cause::InvalidGroupMember => "不是该组的成员",
        Cause::ReleasedByUser => "由终端或调度员释放",
        Cause::ForcedRelease => "被调度员强拆",
        Cause::AbnormalRelease => "异常释放",
        Cause::UserBusy => "用户忙",
        Cause::CancelledByCaller => "主叫已取消",
        other => return format!("原因值 {:#04X}（{other}）", other.code()),
    }
    .into()
}

fn registration_failure(reason: RegistrationFailure) -> &'static str {
    match reason {
        RegistrationFailure::Credentials => "密码或密钥有误",
        RegistrationFailure::UnknownUser => "服务器上没有此号码",
        RegistrationFailure::ServerNotAuthentic => "网络未通过鉴权",
        RegistrationFailure::Unreachable => "无法连接",
        RegistrationFailure::CryptoModule => "密码模块缺失或故障",
        _ => "被网络拒绝",
    }
}

fn switch_reason(reason: SwitchReason) -> Option<&'static str> {
    Some(match reason {
        SwitchReason::Preferred => "首选网络已恢复稳定",
        SwitchReason::Disabled => "工作模式已改变",
        SwitchReason::NoNetwork => "公网已断开",
        SwitchReason::NoAnswer => "服务器无应答",
        SwitchReason::NotRegistered => "注册已失效",
        SwitchReason::NoCoverage => "窄带网无覆盖",
        SwitchReason::RadioFault => "无法连接窄带模块",
        SwitchReason::PoorVoice => "语音丢包过多",
        SwitchReason::MissedCall => "呼叫未从原网络到达",
        SwitchReason::EmergencyRefused => "紧急呼叫被原网络拒绝",
        SwitchReason::ServerFault => "服务器故障",
        SwitchReason::MediaFault => "话权申请或语音无法送达",
        _ => return None,
    })
}

fn component(part: Part) -> &'static str {
    match part {
        Part::Audio => "音频",
        Part::Call => "呼叫",
        Part::Directory => "通讯录",
        Part::Location => "定位",
        Part::Message => "消息",
        Part::Network => "网络",
        Part::Radio => "窄带模块",
        Part::Security => "安全功能",
        Part::Storage => "存储",
        _ => "终端",
    }
}

/// The text for one of TBCP's reasons, which count from 1.
fn explain(code: Option<u16>, texts: &[&str]) -> Option<String> {
    let code = code?;
    let text = texts.get(usize::from(code).wrapping_sub(1));
    Some(text.map_or_else(|| format!("原因值 {code}"), |&text| text.into()))
}
