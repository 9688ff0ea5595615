// epoc: dual-mode push-to-talk terminals under YJ/T 43.2-2026. docs/c.md is the guide.
// Generated from bindings/c/src by `cargo run -p epoc-vocabulary`. Do not edit.
//
// OWNERSHIP
// - Whatever you pass in is borrowed for the call, and copied if it is needed later. Only callbacks
//   and their contexts are kept: they must last until the terminal has closed.
// - What you get through a `T **` is yours, and NULL after a failure. Give it to its own *_free
//   function, once. Each of those accepts NULL.
// - What a callback is shown, with all that it points to, lasts for that call.
// - A pointer may be NULL only where that is said. Text is UTF-8, and ends at a zero byte; a zero
//   inside a received text is shown as U+FFFD. Subscriber and group numbers are text.
//
// THREADS
// - Any function may be called from any thread, but not from a signal handler. A `const` handle may
//   be used by several threads at once.
// - Callbacks run on the library's threads; each says which. They may call any function, unless they
//   say otherwise. They must return: no exception, longjmp or pthread_exit.
// - A child of fork() may not use its parent's terminals. Do not unload the library.
//
// ERRORS
// - A function that fails has changed nothing, and epoc_last_error() says why.
// - A callback fails by returning anything but EPOC_OK, best through epoc_fail().
//
// LATER RELEASES
// - They add functions, constants, and fields at the end of structs, and change nothing else.
//   Ignore an event, command or request that you do not know, and take an unknown error as a failure.
// - Zero a struct that you fill in, and set `size` to its sizeof:
//       epoc_host host = {.size = sizeof host, .on_event = show};
// - In a struct that you are shown, `size` says which fields the library has.
#ifndef EPOC_H
#define EPOC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "epoc_vocoder.h"

#ifdef __cplusplus
extern "C" {
#endif

// ==== Error codes

// EPOC_OK, or an EPOC_ERROR_*. None is an errno value, so a callback may return those as well.
typedef int32_t epoc_result;

#define EPOC_OK 0
// Anything that has no code of its own.
#define EPOC_ERROR_FAILED 1000
// NULL, invalid UTF-8, an unknown constant, or a struct with the wrong `size`.
#define EPOC_ERROR_ARGUMENT 1001
// A number is not 1 to 20 digits.
#define EPOC_ERROR_NUMBER 1002
// Called from a callback that the call would have to wait for.
#define EPOC_ERROR_DEADLOCK 1003
// A bug in this library. After an error event of EPOC_PART_TERMINAL, every command gives it.
#define EPOC_ERROR_INTERNAL 1004
// A setting is wrong. The text names the file, the line, the key and the correction.
#define EPOC_ERROR_CONFIG 1100
// The system gave no thread or socket, or a part of the host's is unusable.
#define EPOC_ERROR_IO 1101
// The stored state cannot be opened.
#define EPOC_ERROR_STORAGE 1102
// Another terminal has the state folder open.
#define EPOC_ERROR_IN_USE 1103
// The stored state belongs to another number.
#define EPOC_ERROR_OTHER_ACCOUNT 1104
// A later release wrote the stored state.
#define EPOC_ERROR_NEWER_VERSION 1105
// Neither bearer is in service.
#define EPOC_ERROR_NO_SERVICE 1200
// There is no working group.
#define EPOC_ERROR_NO_GROUP 1201
// There is no call to end.
#define EPOC_ERROR_NO_CALL 1202
// The user configuration forbids group calls.
#define EPOC_ERROR_NOT_PERMITTED 1203
// Only the caller talks in a broadcast call.
#define EPOC_ERROR_BROADCAST 1204
// The call is not encrypted, but its group's voice must be.
#define EPOC_ERROR_CLEAR_CALL 1205
// The radio is the only bearer in service, and cannot carry this.
#define EPOC_ERROR_RADIO_LACKS 1206
// The bearer mode needs a bearer that the terminal does not have.
#define EPOC_ERROR_NO_SUCH_BEARER 1207
// Only a dispatcher starts ambient listening.
#define EPOC_ERROR_AMBIENT 1208
#define EPOC_ERROR_EMPTY_TEXT 1209
#define EPOC_ERROR_TEXT_TOO_LONG 1210
#define EPOC_ERROR_OUTBOX_FULL 1211
#define EPOC_ERROR_POSITION 1212
#define EPOC_ERROR_VOLUME 1213
#define EPOC_ERROR_STUNNED 1214
#define EPOC_ERROR_KILLED 1215
#define EPOC_ERROR_CLOSED 1216
// There is no burst to send again.
#define EPOC_ERROR_NO_BURST 1217
// We are talking, or in a call of another group, so the last burst cannot be sent again now.
#define EPOC_ERROR_BUSY 1218
// From a crypto module: a code, token or packet is forged or damaged.
#define EPOC_ERROR_NOT_AUTHENTIC 1300
// From a crypto module: a genuine challenge or packet has been seen before, or is too far ahead.
#define EPOC_ERROR_OUT_OF_SEQUENCE 1301
// From a crypto module: it holds no key for this, or has been erased.
#define EPOC_ERROR_NO_KEY 1302
// From a crypto module: it has been removed.
#define EPOC_ERROR_ABSENT 1303
// From a storage: there is no such record.
#define EPOC_ERROR_NO_RECORD 1400

// ==== Error texts

// Why this thread's last failed call failed, and what to do. Never NULL, and never a secret.
// The text lasts until the thread's next call of this library.
const char *epoc_last_error(void);

// For a callback: `return epoc_fail("the card reader is jammed");` shows the app that reason.
epoc_result epoc_fail(const char *reason);

// ==== Constants

// In an integer field: there is no value.
#define EPOC_ABSENT -1

// Something that a radio module may lack. Group calls are the least that it must offer.
// The values are EPOC_RADIO_FEATURE_*. These constants are bits.
typedef int32_t epoc_radio_features;
// Emergency and pre-emptive calls; they go out as ordinary calls instead.
#define EPOC_RADIO_FEATURE_EMERGENCY_CALL 1
// Broadcast calls.
#define EPOC_RADIO_FEATURE_BROADCAST_CALL 2
// The talker's number.
#define EPOC_RADIO_FEATURE_TALKER_IDENTITY 4
// Text messages.
#define EPOC_RADIO_FEATURE_TEXT 8
// Status messages.
#define EPOC_RADIO_FEATURE_STATUS 16
// Position reports.
#define EPOC_RADIO_FEATURE_POSITION 32
// Dynamic regrouping.
#define EPOC_RADIO_FEATURE_REGROUPING 64
// Stun, kill and revive.
#define EPOC_RADIO_FEATURE_REMOTE_CONTROL 128

// A dispatcher's order to disable a terminal or to enable it again (9.2.10).
// The values are EPOC_CONTROL_ORDER_*.
typedef int32_t epoc_control_order;
// No calls or messages until revived.
#define EPOC_CONTROL_ORDER_STUN 1
// Erase the keys and disable the terminal permanently.
#define EPOC_CONTROL_ORDER_KILL 2
// Undo a stun.
#define EPOC_CONTROL_ORDER_REVIVE 3

// What the terminal asks of the host's audio.
// The values are EPOC_AUDIO_REQUEST_*.
typedef int32_t epoc_audio_request;
// Open the microphone, and `push` what it hears.
#define EPOC_AUDIO_REQUEST_START_CAPTURE 1
// Close the microphone.
#define EPOC_AUDIO_REQUEST_STOP_CAPTURE 2
// Open the loudspeaker, and `pull` what it should play.
#define EPOC_AUDIO_REQUEST_START_PLAYBACK 3
// Close the loudspeaker. The last sound was pulled some 200 ms ago.
#define EPOC_AUDIO_REQUEST_STOP_PLAYBACK 4

// How the terminal and the network were authenticated.
// The values are EPOC_AUTH_*.
typedef int32_t epoc_auth;
// Neither was authenticated.
#define EPOC_AUTH_NONE 1
// The terminal was authenticated by its password.
#define EPOC_AUTH_DIGEST 2
// Each authenticated the other, through the crypto module.
#define EPOC_AUTH_MUTUAL 3

// One of the two networks that can carry calls and messages.
// The values are EPOC_BEARER_*.
typedef int32_t epoc_bearer;
// No bearer is in service.
#define EPOC_BEARER_NONE 0
// The ePoC server, over any IP network.
#define EPOC_BEARER_CELLULAR 1
// The ePDT radio module.
#define EPOC_BEARER_RADIO 2

// What is known about the delivery of our burst.
// The values are EPOC_DELIVERY_*.
typedef int32_t epoc_delivery;
// There is no evidence either way. This is normal on the radio, and with a server that sends no RTCP
// reports.
#define EPOC_DELIVERY_UNCONFIRMED 1
// The server has reported that it received the burst.
#define EPOC_DELIVERY_CONFIRMED 2
// Speech was lost. Tell the user, and offer to send the burst again.
#define EPOC_DELIVERY_INCOMPLETE 3

// Who started a call.
// The values are EPOC_DIRECTION_*.
typedef int32_t epoc_direction;
// Someone else started it.
#define EPOC_DIRECTION_INCOMING 1
// We started it, or joined it.
#define EPOC_DIRECTION_OUTGOING 2

// Something that has happened. `epoc run --json` prints each event as one line.
// The values are EPOC_EVENT_*. Each constant lists the fields that it sets. A ? marks one that may be
// absent.
typedef int32_t epoc_event_type;
// The terminal has registered on a network.
// - bearer: The network.
// - auth: How the terminal and the network were authenticated.
// - name?: The user's name, if the network gives one.
#define EPOC_EVENT_REGISTERED 1
// An attempt to register has failed.
// - bearer: The network.
// - reason: The kind of failure, which says whether the terminal tries again. An
//   EPOC_REGISTRATION_FAILURE_*.
// - detail: A description of the failure.
#define EPOC_EVENT_REGISTRATION_FAILED 2
// The terminal is no longer registered on a network.
// - bearer: The network.
// - cause?: The network's reason, if it gave one. A code of annex C.
#define EPOC_EVENT_UNREGISTERED 3
// Calls and messages now use another bearer, or no bearer is in service.
// - bearer?: The bearer in use, if there is one.
// - reason: Why it changed. An EPOC_SWITCH_REASON_*.
#define EPOC_EVENT_BEARER 4
// The radio module has started.
// - lacks: The features that the module does not have.
// - carries_encrypted_voice: Whether encrypted calls can use it.
#define EPOC_EVENT_RADIO_READY 5
// The whole list of groups. It comes after each change, and at start if a list is stored.
// - groups, group_count: The groups, sorted by number.
#define EPOC_EVENT_GROUPS 6
// The working group, which the talk key calls, has changed.
// - group?: The new group. It is absent if a regrouping has removed all our groups.
#define EPOC_EVENT_WORKING_GROUP 7
// A new user configuration has arrived: contacts, status texts and permissions may have changed.
#define EPOC_EVENT_DIRECTORY_UPDATED 8
// We are in a call.
// - group: The call's group. For ambient listening, it is the dispatcher's number.
// - kind: The kind of call.
// - direction: Who started the call.
// - encrypted: Whether its voice is encrypted end to end.
// - caller?: The caller of an incoming call.
// - name?: The caller's name.
#define EPOC_EVENT_CALL_STARTED 9
// Our call could not be set up.
// - group: The group that we called.
// - status?: The SIP status, such as 403. It is 487 if we cancelled the call.
// - cause?: The reason, if one is known. A code of annex C.
#define EPOC_EVENT_CALL_FAILED 10
// We are no longer in the call.
// - group: The call's group.
// - cause?: The reason, if one is known. A code of annex C.
#define EPOC_EVENT_CALL_ENDED 11
// The state of the floor has changed.
// - state: An EPOC_FLOOR_*, which lists more fields.
#define EPOC_EVENT_FLOOR 12
// Our talk time is nearly over.
// - seconds: The talk time that is left.
#define EPOC_EVENT_TALK_TIME_ENDING 13
// A received burst has been played to its end.
// - statistics, number: An epoc_burst_statistics.
#define EPOC_EVENT_HEARD 14
// A message has arrived.
// - from: Its sender.
// - group?: The group, if it was sent to one.
// - text?: Free text.
// - code?: A status code, whose meaning the directory gives.
// - meaning?: The directory's text for a status code.
// - encrypted: Whether it was encrypted end to end.
#define EPOC_EVENT_MESSAGE 15
// Our message is stored in the outbox, and outlives a restart. Exactly one of `MessageSent` and
// `MessageFailed` follows. If the message could not be stored, that result comes without this event.
// - id: The id that was returned when the message was sent.
// - to: Its recipient.
#define EPOC_EVENT_MESSAGE_QUEUED 16
// The network has confirmed our message.
// - id: The id that was returned when the message was sent.
// - to: Its recipient.
#define EPOC_EVENT_MESSAGE_SENT 17
// Our message will not be delivered.
// - id: The id that was returned when the message was sent.
// - to: Its recipient.
// - status?: The SIP status, such as 404, if the server refused the message.
#define EPOC_EVENT_MESSAGE_FAILED 18
// The terminal has been stunned, killed or revived. It also comes at start, if the terminal is stunned
// or killed.
// - state: The new state. An EPOC_CONTROL_STATE_*.
#define EPOC_EVENT_CONTROL 19
// Something went wrong. The terminal keeps running, unless the part is `Terminal`.
// - part: The part that has the problem.
// - message: What happened, and what to do about it.
#define EPOC_EVENT_ERROR 20
// Details that `Floor` cannot hold: several talkers at once, an alias or a position. After the first
// of these events, one comes with each change, until the list is empty or the call ends.
// - talkers, talker_count: All talkers except us, in the order in which they started.
#define EPOC_EVENT_TALKERS 21
// Our burst is over, and this is what we know of its delivery. It does not come for a press that was
// too short to hold speech, or that the network denied.
// - group: The group that we talked to.
// - duration_ms: How long the speech was.
// - delivery: Whether it reached the network.
#define EPOC_EVENT_SPOKEN 22

// The state of the floor: who may talk.
// The values are EPOC_FLOOR_*. Each constant lists the fields that it sets. A ? marks one that may be
// absent.
typedef int32_t epoc_floor;
// Nobody is talking.
#define EPOC_FLOOR_IDLE 1
// We have the floor.
// - seconds: The talk time that is left.
#define EPOC_FLOOR_GRANTED 2
// Someone else has the floor. If several are talking, this is the first of them.
// - number?: The talker's number, if the network gives it.
// - name?: The talker's name, from the network or the directory.
#define EPOC_FLOOR_TAKEN 3
// Our request is queued until the talker finishes, or until the talk key is released.
// - position?: Our place in the queue. The first is 1.
#define EPOC_FLOOR_QUEUED 4
// Our request was denied, so nobody heard what we said.
// - reason?: Why it was denied: 1 someone else is talking, 2 server fault, 3 alone in the call, 4 too
//   soon, 5 listen only, 6 congestion, 7 queue full, 255 another reason.
#define EPOC_FLOOR_DENIED 5
// We have lost the floor while talking, and are no longer heard.
// - reason?: Why it was revoked: 1 alone in the call, 2 talked too long, 3 no permission, 4
//   pre-empted, 6 congestion, 255 another reason.
#define EPOC_FLOOR_REVOKED 6

// The host's IP network.
// The values are EPOC_NETWORK_*.
typedef int32_t epoc_network;
// There is no network.
#define EPOC_NETWORK_NONE 1
// GPRS or EDGE.
#define EPOC_NETWORK_2G 2
// UMTS or CDMA2000.
#define EPOC_NETWORK_3G 3
// LTE.
#define EPOC_NETWORK_4G 4
// NR.
#define EPOC_NETWORK_5G 5
// Wi-Fi, or a cable.
#define EPOC_NETWORK_WIFI 6

// The part of the terminal that an error event is about.
// The values are EPOC_PART_*.
typedef int32_t epoc_part;
// The microphone, the loudspeaker or a vocoder.
#define EPOC_PART_AUDIO 1
// A call.
#define EPOC_PART_CALL 2
// The user configuration, or a regrouping.
#define EPOC_PART_DIRECTORY 3
// The app's own handling of events.
#define EPOC_PART_EVENTS 4
// Position reports.
#define EPOC_PART_LOCATION 5
// An incoming message.
#define EPOC_PART_MESSAGE 6
// The radio module.
#define EPOC_PART_RADIO 7
// The crypto module, encryption, or an order that was refused.
#define EPOC_PART_SECURITY 8
// Stored state.
#define EPOC_PART_STORAGE 9
// The terminal's sockets.
#define EPOC_PART_NETWORK 10
// The terminal itself, which has stopped because of a bug. No event follows: close it, and start a new
// one.
#define EPOC_PART_TERMINAL 11

// Why an attempt to register failed.
// The values are EPOC_REGISTRATION_FAILURE_*.
typedef int32_t epoc_registration_failure;
// The password or key is wrong or missing. It is retried, slowly, only if this account has registered
// before.
#define EPOC_REGISTRATION_FAILURE_CREDENTIALS 1
// The server does not know our number. It is retried, slowly, only if this account has registered
// before.
#define EPOC_REGISTRATION_FAILURE_UNKNOWN_USER 2
// The network failed authentication. It is retried.
#define EPOC_REGISTRATION_FAILURE_SERVER_NOT_AUTHENTIC 3
// The server did not answer, or reported a fault. It is retried.
#define EPOC_REGISTRATION_FAILURE_UNREACHABLE 4
// The network refused before it saw our credentials. It is retried slowly.
#define EPOC_REGISTRATION_FAILURE_REFUSED 5
// The crypto module is absent or has failed. It is retried.
#define EPOC_REGISTRATION_FAILURE_CRYPTO_MODULE 6

// Why the bearer changed.
// The values are EPOC_SWITCH_REASON_*.
typedef int32_t epoc_switch_reason;
// No bearer was in service, and this one now is.
#define EPOC_SWITCH_REASON_AVAILABLE 1
// The preferred bearer is working reliably again.
#define EPOC_SWITCH_REASON_PREFERRED 2
// The bearer mode does not allow the old bearer.
#define EPOC_SWITCH_REASON_DISABLED 3
// The host reported that it has no IP network.
#define EPOC_SWITCH_REASON_NO_NETWORK 4
// The server stopped answering.
#define EPOC_SWITCH_REASON_NO_ANSWER 5
// The registration ended.
#define EPOC_SWITCH_REASON_NOT_REGISTERED 6
// The radio is out of coverage.
#define EPOC_SWITCH_REASON_NO_COVERAGE 7
// The radio module cannot be reached.
#define EPOC_SWITCH_REASON_RADIO_FAULT 8
// Too much of the voice was being lost.
#define EPOC_SWITCH_REASON_POOR_VOICE 9
// A call or its voice came on the other bearer only.
#define EPOC_SWITCH_REASON_MISSED_CALL 10
// An emergency call was refused on the old bearer.
#define EPOC_SWITCH_REASON_EMERGENCY_REFUSED 11
// The server, or a proxy in front of it, answered with a fault: status 408 or 5xx.
#define EPOC_SWITCH_REASON_SERVER_FAULT 12
// Our floor requests or our voice were not reaching the network.
#define EPOC_SWITCH_REASON_MEDIA_FAULT 13

// How the terminal chooses between its two bearers.
// The values are EPOC_BEARER_MODE_*.
typedef int32_t epoc_bearer_mode;
// Cellular while it works, else the radio.
#define EPOC_BEARER_MODE_PREFER_CELLULAR 1
// The radio while it works, else cellular.
#define EPOC_BEARER_MODE_PREFER_RADIO 2
// Never the radio.
#define EPOC_BEARER_MODE_CELLULAR_ONLY 3
// Never cellular.
#define EPOC_BEARER_MODE_RADIO_ONLY 4

// Whether a dispatcher has silenced the terminal (9.2.10).
// The values are EPOC_CONTROL_STATE_*.
typedef int32_t epoc_control_state;
// In normal service.
#define EPOC_CONTROL_STATE_ACTIVE 1
// No calls or messages until revived.
#define EPOC_CONTROL_STATE_STUNNED 2
// The keys are erased, and the terminal stays silent permanently.
#define EPOC_CONTROL_STATE_KILLED 3

// What sort of call this is.
// The values are EPOC_CALL_KIND_*.
typedef int32_t epoc_call_kind;
// An ordinary group call.
#define EPOC_CALL_KIND_NORMAL 1
// Takes precedence over every other call.
#define EPOC_CALL_KIND_EMERGENCY 2
// Takes precedence over every call except an emergency call.
#define EPOC_CALL_KIND_PREEMPTIVE 3
// Only the caller may talk.
#define EPOC_CALL_KIND_BROADCAST 4
// A dispatcher listens through the microphone (9.2.7). Only the network starts one.
#define EPOC_CALL_KIND_AMBIENT 5

// ==== Causes

// The meaning of a cause of annex C. The text is never freed. Anything outside 0 to 255 gives "".
const char *epoc_cause_text(int32_t cause);

// ==== Configuration

// A terminal's number, server and other settings. docs/configuration.md lists the settings.
// One thread at a time may change it.
typedef struct epoc_config epoc_config;

// The defaults, for this number and this server, which may be "" in radio-only mode.
// Until `storage.dir` is set, nothing is remembered across a restart.
epoc_result epoc_config_new(const char *number, const char *server, epoc_config **config);

// Reads a TOML file in UTF-8, UTF-16 or GB18030. The path is in any encoding that open(2) takes.
epoc_result epoc_config_load(const char *path, epoc_config **config);

// Reads the text of a configuration file. Unless `storage.dir` is set, nothing is remembered across a restart.
epoc_result epoc_config_parse(const char *text,
                              epoc_config **config);

// Changes one setting, such as "audio.codecs" to "amr, pcma", or "audio.tones" to "false".
epoc_result epoc_config_set(epoc_config *config, const char *key, const char *value);

void epoc_config_free(epoc_config *config);

// ==== Positions

// A satellite fix.
typedef struct epoc_position {
  uint32_t size;
  bool has_altitude;
  bool has_speed;
  bool has_heading;
  bool has_accuracy;
  // Degrees north and east.
  double lat;
  double lon;
  // Metres above sea level.
  double altitude;
  // Metres a second.
  double speed;
  // Degrees clockwise from true north.
  double heading;
  // The radius of uncertainty, in metres.
  double accuracy;
  // When it was taken, in milliseconds since 1970 UTC. 0 is now.
  uint64_t time_ms;
} epoc_position;

// ==== Events and the status

// Someone who is talking. A field is absent if the network does not give it.
typedef struct epoc_talker {
  uint32_t size;
  // The talker's number. NULL if there is none.
  const char *number;
  // The talker's name, from the network or the directory. NULL if there is none.
  const char *name;
  // The talker's functional alias: the URI of the role in which they talk. NULL if there is none.
  const char *alias;
  // The talker's position when they requested the floor. NULL if there is none.
  const epoc_position *position;
} epoc_talker;

// The call in a `Status`.
typedef struct epoc_call_status {
  uint32_t size;
  // The call's group. For ambient listening, it is the dispatcher's number.
  const char *group;
  // The kind of call.
  epoc_call_kind kind;
  // Who started the call.
  epoc_direction direction;
  // Whether its voice is encrypted end to end.
  bool encrypted;
  // False while it is being set up.
  bool started;
  // The state of the floor. Here it is only idle, granted or taken. An EPOC_FLOOR_*, which lists more
  // fields.
  epoc_floor floor;
  // The talk time that is left.
  uint64_t seconds;
  // The talker's number, if the network gives it. NULL if there is none.
  const char *number;
  // The talker's name, from the network or the directory. NULL if there is none.
  const char *name;
  // The list from this call's last `Talkers` event.
  const epoc_talker *const *talkers;
  size_t talker_count;
} epoc_call_status;

// A snapshot of the terminal's state, for a screen that has not followed the events.
typedef struct epoc_status {
  uint32_t size;
  // Our own number.
  const char *number;
  // The user's name, if the network has given one. NULL if there is none.
  const char *name;
  // The bearer in use. 0 if there is none.
  epoc_bearer bearer;
  // How the bearer is chosen.
  epoc_bearer_mode mode;
  // How we were authenticated, while registered with the server. 0 if there is none.
  epoc_auth cellular;
  // How we were authenticated, while registered on the radio network. 0 if there is none.
  epoc_auth radio;
  // The radio's signal in dBm, while it has coverage.
  bool has_radio_signal;
  int32_t radio_signal;
  // Whether a dispatcher has stunned or killed the terminal.
  epoc_control_state control;
  // The working group. NULL if there is none.
  const char *group;
  // The call, from the moment that we begin to set it up. NULL if there is none.
  const epoc_call_status *call;
  // Whether the microphone is open.
  bool microphone_open;
  // How many messages have no result yet.
  size_t outbox;
  // How many datagrams were dropped because they were malformed or not from the server.
  uint64_t dropped_datagrams;
} epoc_status;

// The quality of a received burst.
typedef struct epoc_burst_statistics {
  uint32_t size;
  // How long it played.
  uint32_t duration_ms;
  // Packets that arrived in time.
  uint32_t packets;
  // Packets that never arrived.
  uint32_t lost;
  // Packets that arrived too late to play.
  uint32_t late;
  // Speech that packet loss concealment (PLC) made in place of those.
  uint32_t concealed_ms;
  // The spread of arrival times.
  uint32_t jitter_ms;
  // The mean time from a packet's arrival to its playing.
  uint32_t delay_ms;
} epoc_burst_statistics;

// A group or a contact.
typedef struct epoc_entry {
  uint32_t size;
  // Its number.
  const char *number;
  // Its name, which may be empty.
  const char *name;
} epoc_entry;

// Something that has happened. `epoc run --json` prints each event as one line.
// The constant of its `type` says which fields it sets. They have the names of the keys in `json`. Any
// other field is 0 or NULL, or EPOC_ABSENT where it says so.
typedef struct epoc_event {
  uint32_t size;
  epoc_event_type type;
  // The line that `epoc run --json` prints for it.
  const char *json;
  epoc_bearer bearer;
  epoc_auth auth;
  epoc_call_kind kind;
  epoc_direction direction;
  epoc_part part;
  epoc_radio_features lacks;
  int32_t state;
  // EPOC_ABSENT if there is none.
  int32_t reason;
  // EPOC_ABSENT if there is none.
  int32_t cause;
  // EPOC_ABSENT if there is none.
  int32_t status;
  // EPOC_ABSENT if there is none.
  int32_t code;
  // EPOC_ABSENT if there is none.
  int32_t position;
  uint64_t seconds;
  uint64_t id;
  bool encrypted;
  bool carries_encrypted_voice;
  const char *number;
  const char *name;
  const char *group;
  const char *caller;
  const char *from;
  const char *to;
  const char *text;
  const char *meaning;
  const char *detail;
  const char *message;
  const epoc_entry *const *groups;
  size_t group_count;
  const epoc_burst_statistics *statistics;
  const epoc_talker *const *talkers;
  size_t talker_count;
  uint32_t duration_ms;
  epoc_delivery delivery;
} epoc_event;

// ==== The directory

// What a status code means.
typedef struct epoc_status_text {
  uint32_t size;
  int32_t code;
  const char *text;
} epoc_status_text;

// The user's groups, contacts and status texts, each in order. Empty until the server has sent them.
typedef struct epoc_directory {
  uint32_t size;
  const epoc_entry *const *groups;
  size_t group_count;
  const epoc_entry *const *contacts;
  size_t contact_count;
  const epoc_status_text *const *statuses;
  size_t status_count;
} epoc_directory;

void epoc_directory_free(epoc_directory *directory);

// ==== Bytes

// Borrowed bytes. `data` may be NULL if `length` is 0. This struct never grows.
typedef struct epoc_bytes {
  const uint8_t *data;
  size_t length;
} epoc_bytes;

// Where a callback puts its answer. It lasts for that call, and holds up to 128 MiB.
typedef struct epoc_buffer epoc_buffer;

// Adds to a callback's answer. If this fails, so does the callback, whatever it returns.
epoc_result epoc_buffer_append(epoc_buffer *buffer, const void *data, size_t length);

// ==== The host's crypto module

// The network's challenge in mutual authentication (13.2, message 7).
typedef struct epoc_challenge {
  uint32_t size;
  // SEQL: 15 bits.
  int32_t sequence;
  epoc_bytes rand;
  // TSAuthCode.
  epoc_bytes system_code;
} epoc_challenge;

// An EPOC_SCOPE_*.
typedef int32_t epoc_scope_type;
// The voice of a call: group.
#define EPOC_SCOPE_VOICE 1
// A text or status message: from, to.
#define EPOC_SCOPE_MESSAGE 2

// What is being encrypted end to end, and for whom (13.3).
typedef struct epoc_scope {
  uint32_t size;
  epoc_scope_type type;
  const char *group;
  const char *from;
  const char *to;
} epoc_scope;

// The crypto module of clause 13.2, which serves both bearers. Keys never cross this interface.
//
// Calls may block. Voice is protected and opened on another thread than the rest, so two calls may
// run at once. To refuse, return EPOC_ERROR_NOT_AUTHENTIC, _OUT_OF_SEQUENCE, _NO_KEY or _ABSENT.
// A call for voice fails after 500 ms, and the next may then come from a new thread.
// The first four functions are required.
typedef struct epoc_crypto_module {
  uint32_t size;
  void *context;
  // Messages 7 and 8: checks the network's code, then its sequence number, and appends MSAuthCode.
  epoc_result (*answer_challenge)(void *context, const epoc_challenge *challenge, epoc_buffer *code);
  // Messages 13 and 14: checks the TSConfCode that ends the exchange begun by `challenge`.
  epoc_result (*confirm_system)(void *context, const epoc_challenge *challenge, epoc_bytes code);
  // Checks the token of a stun, kill or revive, and makes it invalid for later use.
  epoc_result (*check_token)(void *context, epoc_control_order order, epoc_bytes token);
  // Destroys every key permanently.
  epoc_result (*erase)(void *context);
  // To encrypt, give all of these three. This one returns EPOC_OK or EPOC_ERROR_NO_KEY.
  epoc_result (*has_key)(void *context, const epoc_scope *scope);
  // Encrypts a voice packet or a message.
  epoc_result (*protect)(void *context, const epoc_scope *scope, epoc_bytes clear, epoc_buffer *sealed);
  // Checks and decrypts what another terminal protected.
  epoc_result (*open)(void *context, const epoc_scope *scope, epoc_bytes sealed, epoc_buffer *clear);
  // A module with no storage of its own gives these two. This appends its counters, never a key.
  // The terminal stores them before it acts on the answer that changed them.
  epoc_result (*memory)(void *context, epoc_buffer *memory);
  // Gives back the last stored memory, at start.
  epoc_result (*restore)(void *context, epoc_bytes memory);
} epoc_crypto_module;

// ==== The host's storage

// A place for a few named records, instead of a folder. All three functions are required.
//
// Names are at most 64 characters of a-z, 0-9, '-' and '.'. Calls may block. They come one at a
// time: first from inside epoc_terminal_start, and then from the terminal's threads.
typedef struct epoc_storage {
  uint32_t size;
  void *context;
  // Appends the record, or returns EPOC_ERROR_NO_RECORD. One that cannot be read is another error:
  // reporting it as absent could revive a stunned terminal.
  epoc_result (*load)(void *context, const char *name, epoc_buffer *record);
  // Creates or replaces a record, and returns once it would survive a power cut.
  // A power cut before that must leave the old bytes or the new, never a mixture.
  epoc_result (*store)(void *context, const char *name, epoc_bytes record);
  // Removes a record, and returns once that would survive a power cut. It is no error if there is none.
  epoc_result (*remove)(void *context, const char *name);
} epoc_storage;

// ==== The host's audio

// Capture and playback each have a thread for these calls, on which starts and stops alternate.
// It may block. A failed start is reported as a failed device. So is a device that moves no sound
// for 3 s after its start, or for 1 s at any later time.
//
// If a start has not returned after 3 s, or a stop after 1 s, the next calls come from a new
// thread. A start that returns after its stop is followed by one more stop.
typedef epoc_result (*epoc_audio_callback)(void *context, epoc_audio_request request);

// The host's own microphone and loudspeaker, in place of the "default" devices: 16-bit mono.
// It can be used in one call of epoc_terminal_start, and may be freed before or after that terminal.
typedef struct epoc_audio epoc_audio;

// `sample_rate` is 4000 to 384000 Hz; at 8000 nothing is resampled.
// `on_request` may be NULL, for a host that runs all the time.
epoc_result epoc_audio_new(uint32_t sample_rate,
                           epoc_audio_callback on_request,
                           void *context,
                           epoc_audio **audio);

// Passes in captured sound, best 10 or 20 ms at a time, from one thread at a time. It never locks,
// allocates or waits. `taken`, which may be NULL, gets 0 while the terminal is not capturing.
epoc_result epoc_audio_push(const epoc_audio *audio,
                            const int16_t *samples,
                            size_t count,
                            size_t *taken);

// Fills all of `samples`. Call it in real time, best for 10 or 20 ms and for at most
// 500 ms, from one thread at a time. It never locks, allocates or waits.
// `given`, which may be NULL, gets how many came from the terminal. The rest are silence.
epoc_result epoc_audio_pull(const epoc_audio *audio, int16_t *samples, size_t count, size_t *given);

void epoc_audio_free(epoc_audio *audio);

// ==== What the terminal asks of a radio module

// An EPOC_RADIO_COMMAND_*. Each names the fields that it sets; those marked ? may be NULL.
typedef int32_t epoc_radio_command_type;

// Register, and again whenever coverage returns, until DEREGISTER. Follows each READY: number, group?.
#define EPOC_RADIO_COMMAND_REGISTER 1
// Leave the network and stay off it.
#define EPOC_RADIO_COMMAND_DEREGISTER 2
// The answer to CHALLENGE: accepted, and then the crypto module's proof in data.
#define EPOC_RADIO_COMMAND_PROOF 3
// The working group has changed: group.
#define EPOC_RADIO_COMMAND_SELECT_GROUP 4
// Set up or join a call, leaving any other: group, kind, encrypted, talk (ask for the floor too).
// Answered by CALL_CONNECTED or CALL_FAILED.
#define EPOC_RADIO_COMMAND_CALL 5
// End the call for everyone. Answered by CALL_ENDED or HANGUP_REFUSED.
#define EPOC_RADIO_COMMAND_HANGUP 6
// Leave the call, or cancel its set-up: group. Not answered.
#define EPOC_RADIO_COMMAND_LEAVE 7
// Answered by FLOOR_GRANTED or FLOOR_DENIED.
#define EPOC_RADIO_COMMAND_REQUEST_FLOOR 8
// Release the floor, or cancel the request for it, once the earlier voice has been sent.
#define EPOC_RADIO_COMMAND_RELEASE_FLOOR 9
// One packet, in real time, in the form that READY stated: data.
#define EPOC_RADIO_COMMAND_VOICE 10
// id, to, to_group, and text or else code. Answered by MESSAGE_RESULT.
#define EPOC_RADIO_COMMAND_MESSAGE 11
// Report this: position? (the last known), valid (false if it is stale or missing), time_ms.
#define EPOC_RADIO_COMMAND_POSITION 12
// The answer to CONTROL: accepted, if its token was valid and the order is stored.
#define EPOC_RADIO_COMMAND_CONTROL_RESULT 13

typedef struct epoc_radio_command {
  uint32_t size;
  epoc_radio_command_type type;
  epoc_call_kind kind;
  uint32_t id;
  int32_t code;
  bool accepted;
  bool encrypted;
  bool talk;
  bool to_group;
  bool valid;
  // When the fix was taken or, with none, the report made: milliseconds since 1970 UTC.
  uint64_t time_ms;
  const char *number;
  const char *group;
  const char *to;
  const char *text;
  epoc_bytes data;
  const epoc_position *position;
} epoc_radio_command;

// ==== What a radio module tells the terminal

// An EPOC_RADIO_EVENT_*. Each names the fields that are read; those marked ? may be left out.
typedef int32_t epoc_radio_event_type;

// The module has started, or has restarted and lost its state: vocoder?, max_text?, lacks,
// carries_encrypted_voice.
#define EPOC_RADIO_EVENT_READY 1
// The module cannot be reached, for the reason in text. READY follows when it is back.
#define EPOC_RADIO_EVENT_FAULT 2
// signal?. Without it there is no coverage, which also ends the registration and any call.
#define EPOC_RADIO_EVENT_SIGNAL 3
// The network wants the crypto module's proof (13.1.2): challenge.
#define EPOC_RADIO_EVENT_CHALLENGE 4
// On the network: data?, the TSConfCode after a challenge.
#define EPOC_RADIO_EVENT_REGISTERED 5
// Refused, or removed by the network: cause?.
#define EPOC_RADIO_EVENT_UNREGISTERED 6
// The module has joined someone else's call, leaving any other: group, kind, encrypted, number? (the caller).
#define EPOC_RADIO_EVENT_INCOMING_CALL 7
#define EPOC_RADIO_EVENT_CALL_CONNECTED 8
// cause?.
#define EPOC_RADIO_EVENT_CALL_FAILED 9
// cause?.
#define EPOC_RADIO_EVENT_CALL_ENDED 10
#define EPOC_RADIO_EVENT_HANGUP_REFUSED 11
#define EPOC_RADIO_EVENT_FLOOR_GRANTED 12
#define EPOC_RADIO_EVENT_FLOOR_DENIED 13
#define EPOC_RADIO_EVENT_FLOOR_REVOKED 14
// Someone else is talking: number?.
#define EPOC_RADIO_EVENT_FLOOR_TAKEN 15
#define EPOC_RADIO_EVENT_FLOOR_IDLE 16
// One packet of the talker's voice: sequence, data.
#define EPOC_RADIO_EVENT_VOICE 17
// number (the sender), group?, and text or else code.
#define EPOC_RADIO_EVENT_MESSAGE 18
// The result of a MESSAGE command: id, delivered.
#define EPOC_RADIO_EVENT_MESSAGE_RESULT 19
// The network wants a position now.
#define EPOC_RADIO_EVENT_POSITION_REQUEST 20
// changes, change_count, replace (they replace the whole list).
#define EPOC_RADIO_EVENT_REGROUP 21
// A stun, kill or revive: order, data (its token). Answered by CONTROL_RESULT.
#define EPOC_RADIO_EVENT_CONTROL 22

// An EPOC_GROUP_CHANGE_*.
typedef int32_t epoc_group_change_type;
#define EPOC_GROUP_CHANGE_ADD 1
#define EPOC_GROUP_CHANGE_REMOVE 2
#define EPOC_GROUP_CHANGE_RENAME 3

// One step of a dynamic regrouping (table 15).
typedef struct epoc_group_change {
  uint32_t size;
  epoc_group_change_type type;
  const char *number;
  // May be NULL.
  const char *name;
} epoc_group_change;

typedef struct epoc_radio_event {
  uint32_t size;
  epoc_radio_event_type type;
  epoc_call_kind kind;
  epoc_control_order order;
  epoc_radio_features lacks;
  // The longest text that it sends, in UTF-16 code units; 0 if it sets no limit of its own.
  int32_t max_text;
  // In dBm, if has_signal.
  int32_t signal;
  // A code of annex C, if has_cause.
  int32_t cause;
  int32_t code;
  uint32_t id;
  // Counts packets, lost ones too, and wraps.
  uint16_t sequence;
  bool has_signal;
  bool has_cause;
  bool encrypted;
  bool delivered;
  bool replace;
  // Whether it carries end-to-end encrypted frames unchanged.
  bool carries_encrypted_voice;
  // The name of the vocoder whose frames it carries, one to a packet.
  // NULL is PCM: 20 ms to a packet, 8000 Hz, 16 bits, big-endian.
  const char *vocoder;
  const char *number;
  const char *group;
  const char *text;
  epoc_bytes data;
  const epoc_challenge *challenge;
  const epoc_group_change *const *changes;
  size_t change_count;
} epoc_radio_event;

// ==== The host's radio

// Where a radio sends its events. It lasts from the radio's first `start` until its `stop` returns.
typedef struct epoc_radio_events epoc_radio_events;

// The driver of an ePDT radio module. The terminal calls it from one thread of its own.
// A failure takes the radio out of service until it sends READY again.
typedef struct epoc_radio {
  uint32_t size;
  void *context;
  // Takes the module off the network and stops its transmitter, and sends READY now or later.
  // Called first; and again, with back-off and the same `events`, after any call has failed.
  epoc_result (*start)(void *context, const epoc_radio_events *events);
  // Return at once and answer with events: voice comes this way too, and is dropped if it waits.
  epoc_result (*command)(void *context, const epoc_radio_command *command);
  // The last call, made if `start` ever was. Stop whatever sends events. May be NULL.
  void (*stop)(void *context);
} epoc_radio;

// Hands an event to the terminal, from any thread or from inside a callback. It does not wait.
epoc_result epoc_radio_events_send(const epoc_radio_events *events, const epoc_radio_event *event);

// ==== Starting and closing a terminal

// A push-to-talk terminal. Any number of threads may use it at once.
typedef struct epoc_terminal epoc_terminal;

// Gets a terminal's events, in order, on a thread that does nothing else. It may begin before
// epoc_terminal_start has returned. It may block, give commands, and close or free the terminal.
// Up to 10,000 events wait for it; past that some are dropped, and an error event says how many.
typedef void (*epoc_event_callback)(void *context, epoc_terminal *terminal, const epoc_event *event);

// What the host supplies. Any of it may be left out. A part replaces what the configuration would give.
typedef struct epoc_host {
  uint32_t size;
  epoc_event_callback on_event;
  // For on_event. Each part has its own.
  void *context;
  const epoc_crypto_module *crypto_module;
  const epoc_radio *radio;
  const epoc_storage *storage;
  const epoc_audio *audio;
  // Each is offered if `audio.codecs` names it. Closing does not wait for a call that has
  // hung, so its functions must stay valid until the process ends.
  const epoc_vocoder *const *vocoders;
  size_t vocoder_count;
} epoc_host;

// Opens the stored state and begins to register. It does not wait for the network, and a server that
// cannot be reached is no error. `host` may be NULL. After a failure no callback runs.
epoc_result epoc_terminal_start(const epoc_config *config,
                                const epoc_host *host,
                                epoc_terminal **terminal);

// Leaves any call, de-registers, and frees every thread and descriptor. It waits at most 2 s for the
// server, and for as long as a callback takes to return. Unsent messages stay in the outbox.
// Commands then give EPOC_ERROR_CLOSED. Closing again is harmless.
//
// When it returns, the last event has been delivered, no callback runs, and their contexts may be
// freed. Called from the listener, it returns before the remaining events are delivered.
// Called from a part's callback, it gives EPOC_ERROR_DEADLOCK.
epoc_result epoc_terminal_close(const epoc_terminal *terminal);

// Closes the terminal as above, and frees the handle, which no other thread but the listener may still
// be using. Called from the listener, it ends the events. Called from any other callback, it does nothing.
void epoc_terminal_free(epoc_terminal *terminal);

// The library's release, such as "0.1.0".
const char *epoc_version(void);

// ==== Commands. Each returns at once: an error says that nothing was done, and events report the results.

// The talk key has been pressed: the microphone opens, and the floor is asked for.
// With no call, it calls the working group. What is said before the grant is sent after it.
epoc_result epoc_terminal_press(const epoc_terminal *terminal);

// The talk key has been released. The floor is released after the last word has been sent.
epoc_result epoc_terminal_release(const epoc_terminal *terminal);

// Sets up or joins a call without asking for the floor, leaving any other.
// `group` may be NULL, for the working group. An emergency call sends our position too.
epoc_result epoc_terminal_call(const epoc_terminal *terminal, const char *group, epoc_call_kind kind);

// Sends our last burst again, to the same group. Offer this after a `spoken` event that says incomplete.
epoc_result epoc_terminal_send_again(const epoc_terminal *terminal);

// Ends the call for everyone, if the network allows it.
epoc_result epoc_terminal_hang_up(const epoc_terminal *terminal);

// Leaves the call, which continues without us.
epoc_result epoc_terminal_leave(const epoc_terminal *terminal);

// Changes the working group. A call in progress continues.
epoc_result epoc_terminal_select_group(const epoc_terminal *terminal, const char *group);

// Sends up to 350 characters to a person or a group, now or once there is a network.
// `id`, which may be NULL, gets what the message's events carry. They may come before this returns.
epoc_result epoc_terminal_send_text(const epoc_terminal *terminal,
                                    const char *to,
                                    const char *text,
                                    uint64_t *id);

// Sends a status code, from 0 to 65535, in the same way.
epoc_result epoc_terminal_send_status(const epoc_terminal *terminal,
                                      const char *to,
                                      int32_t code,
                                      uint64_t *id);

// Gives the terminal a fix. The network decides when it is reported.
epoc_result epoc_terminal_set_position(const epoc_terminal *terminal, const epoc_position *position);

// Names the serving cell, for B-TrunC reports. `plmn` is 5 or 6 digits, such as "46000", or NULL if
// there is no cell. `eci` is the cell's 28-bit identity.
epoc_result epoc_terminal_set_cell(const epoc_terminal *terminal, const char *plmn, uint32_t eci);

// The host's network has changed: the terminal registers again, or switches to the radio, at once.
epoc_result epoc_terminal_set_network(const epoc_terminal *terminal, epoc_network network);

epoc_result epoc_terminal_set_bearer_mode(const epoc_terminal *terminal, epoc_bearer_mode mode);

// Registers again now. It is needed only after a permanent rejection, or de-registration by the network.
epoc_result epoc_terminal_register(const epoc_terminal *terminal);

// Sets the loudspeaker's gain, from 0 to 4. At 1 the voice is played as it came.
epoc_result epoc_terminal_set_volume(const epoc_terminal *terminal, float volume);

// Replays a received burst: 0 is the latest. If it is no longer stored, an error event says so.
epoc_result epoc_terminal_replay(const epoc_terminal *terminal, size_t back);

// With `audio.host_activates`, says whether the microphone and the loudspeaker may be open.
epoc_result epoc_terminal_set_audio_active(const epoc_terminal *terminal, bool active);

// Runs the timers that expired while the system slept. `sleep_ms`, which may be NULL, gets how long it may sleep
// now, or EPOC_ABSENT for no limit. A host that suspends sets an alarm, and then calls this again.
epoc_result epoc_terminal_wake(const epoc_terminal *terminal,
                               int64_t *sleep_ms);

// Gives a copy, for epoc_status_free. It may outlive the terminal.
epoc_result epoc_terminal_status(const epoc_terminal *terminal, epoc_status **status);

void epoc_status_free(epoc_status *status);

// Gives a copy, for epoc_directory_free. It may outlive the terminal.
epoc_result epoc_terminal_directory(const epoc_terminal *terminal, epoc_directory **directory);

// Recent peaks, from 0 to 1 of full scale, for level meters. Either may be NULL.
epoc_result epoc_terminal_levels(const epoc_terminal *terminal, float *microphone, float *speaker);

// ==== The log

// An EPOC_LOG_*.
typedef int32_t epoc_log_level;
#define EPOC_LOG_ERROR 1
#define EPOC_LOG_WARN 2
#define EPOC_LOG_INFO 3
#define EPOC_LOG_DEBUG 4
#define EPOC_LOG_TRACE 5

// Gets the lines in order and one at a time, on a thread that does nothing else. A line holds no
// secret and no control character. It may block, but may not call this library.
// Up to 1,000 lines wait for it. Further lines are dropped, and a warning says how many.
typedef void (*epoc_log_callback)(void *context, epoc_log_level level, const char *line);

// Sends the whole process's log, up to `level`, to `on_line`. With NULL, the default, there is no log.
// When this returns, the earlier callback has got its lines and is no longer running.
// Closing a terminal also waits until the lines so far have been delivered.
epoc_result epoc_set_log(epoc_log_level level, epoc_log_callback on_line, void *context);

#ifdef __cplusplus
}
#endif

#endif
