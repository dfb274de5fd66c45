/*
 * What the files of proto/bfd share. Detection is the kernel's job: it refreshes a neighbour on
 * each steady packet, and proto/pim deletes one that has expired. This module says what to send,
 * runs the handshakes, and keeps the record for `show bfd`.
 */
#pragma once

#include "proto/bfd/bfd.h"
#include "proto/host.h"
#include "wire/bfd.h"

/* One session's periodic packets. A zeroed stream is stopped. */
struct stream {
	struct stream *prev, *next;
	struct heartbeat *heartbeat;
	struct heartbeat_plan plan; /* as the host has it */
};

struct head {
	struct link *link;
	uint32_t discriminator; /* 0: there is no session */
	enum bfd_state state;
	nsec_t since;
	nsec_t interval; /* as announced */
	uint8_t multiplier;
	bool polling;
	nsec_t pace;	    /* the interval in use: the old one, while a longer one is announced */
	struct timer timer; /* ends the Down period, the Poll, or the AdminDown period */
	struct stream stream;
};

/* What `show bfd` remembers of a session that receives. */
struct record {
	enum bfd_state state;
	nsec_t since;
	uint32_t flaps;
	nsec_t longest_gap; /* up to the latest loss of the neighbour; the kernel has it since */
};

struct tail {
	uint32_t discriminator; /* the head's; 0: there is no session */
	uint32_t late_seen;	/* of the kernel's count */
	struct record record;
};

enum classic_phase {
	CLASSIC_OFF,
	CLASSIC_WAITING, /* sends nothing until the peer asks for a session */
	CLASSIC_YIELDED, /* the same, while the peer has one with another daemon on this host */
	CLASSIC_RUNNING,
};

struct classic {
	enum classic_phase phase;
	struct record record;
	uint32_t discriminator;
	uint8_t diagnostic;
	struct bfd_control last;	/* the peer's latest packet */
	struct bfd_fields remote;	/* the same, for as long as it counts */
	nsec_t desired_tx, required_rx; /* as announced */
	nsec_t agreed_tx, agreed_rx;	/* the same, as of the latest Final */
	bool polling;
	nsec_t unanswered_since; /* the peer's first Down packet that no daemon took up, or 0 */
	nsec_t left_until;	 /* the daemon asked for this peer lately */
	struct timer timeout;	 /* detection while not Up, or the end of AdminDown */
	struct timer poll_gap;
	struct stream stream;
};

/* All BFD with one address. It outlives the neighbour for a while, so that flaps add up. */
struct bfd_session {
	struct bfd_session *prev, *next;
	struct link *link;
	struct addr peer;
	struct neighbor *neighbor; /* NULL once it is lost */
	struct timer forget;
	struct tail tail;
	struct classic classic;
};

struct bfd_link {
	bool running;
	struct head head;
	struct bfd_session *sessions;
	struct stream *streams;
	struct timer daemon_watch;
	struct bfd_tap *tap;
};

/* bfd.c */
bool bfd_may_send(const struct link *link);
uint32_t bfd_new_discriminator(struct link *link);
void record_state(struct bfd_session *session, struct record *record, enum bfd_state state);
void record_failure(struct bfd_session *session, struct record *record, const char *cause);

/* stream.c */
/* Sends a packet at once if it differs from the last. An `interval` of 0 sends no more. */
void stream_set(struct link *link, struct stream *stream, const struct addr *destination,
		const struct bfd_fields *fields, nsec_t interval);
void stream_stop(struct link *link, struct stream *stream);
/* Stops after a few copies of a last packet, which nobody will be there to repeat. */
void stream_finish(struct link *link, struct stream *stream, const struct bfd_fields *fields);
void stream_send_once(struct link *link, const struct addr *destination,
		      const struct bfd_fields *fields);

/* head.c */
void head_adopt(struct head *head);
void head_review(struct head *head);
void head_stop(struct head *head, enum stop_reason reason);
struct bfd_view head_view(const struct head *head);

/* tail.c */
void tail_update(struct bfd_session *session);
void tail_lose(struct bfd_session *session);
struct bfd_view tail_view(const struct bfd_session *session, const struct liveness *kernel);

/* classic.c: when a classic session runs */
void classic_adopt(struct bfd_session *session);
void classic_review(struct bfd_session *session);
void classic_receive(struct bfd_session *session, const struct bfd_control *control);
/* Another daemon on this host is asking the peer for a session. */
void classic_give_way(struct bfd_session *session);
void classic_lose(struct bfd_session *session);
void classic_stop(struct bfd_session *session, enum stop_reason reason);
bool classic_is_shown(const struct bfd_session *session);
struct bfd_view classic_view(const struct bfd_session *session);

/* daemon.c */
void daemon_watch_start(struct link *link);
void daemon_watch_stop(struct link *link);

/* negotiation.c: what it sends, and what the kernel expects */
/* Brings the timers, the kernel's watch and the stream in line with the state and the config. */
void negotiation_apply(struct bfd_session *session);
/* Takes the Final bit of the peer's latest packet, applies, and answers its Poll bit. */
void negotiation_answer(struct bfd_session *session);
struct bfd_fields negotiation_fields(const struct bfd_session *session);
nsec_t negotiation_tx_interval(const struct classic *classic);
nsec_t negotiation_rx_interval(const struct classic *classic);
nsec_t negotiation_detection_time(const struct classic *classic);
void negotiation_tell_kernel(const struct bfd_session *session, const struct table_classic *watch);
