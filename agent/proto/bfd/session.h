/*
 * What the files of proto/bfd share. Detection is the kernel's job: it refreshes a neighbour on
 * each steady packet, and proto/neighbor deletes one that has expired. This module says what to
 * send, runs the handshakes, and keeps the record for `show bfd`.
 */
#pragma once

#include "proto/bfd/bfd.h"
#include "proto/host.h"
#include "wire/bfd.h"

/* One session's periodic packets. A zeroed stream is stopped. */
struct bfd_stream {
	struct bfd_stream *prev, *next;
	struct heartbeat *heartbeat;
	struct heartbeat_plan plan; /* as the host has it */
};

struct bfd_head {
	struct link *link;
	uint32_t discriminator; /* 0: there is no session */
	enum bfd_state state;
	nsec_t since;
	nsec_t interval; /* as announced */
	uint8_t multiplier;
	bool polling;
	bool awaits_hello;  /* its first or last period begins once a Hello has said so */
	nsec_t pace;	    /* the interval in use: the old one, while a longer one is announced */
	struct timer timer; /* ends the Down period, the Poll, or the AdminDown period */
	struct bfd_stream stream;
};

/* What `show bfd` remembers of a session that receives. */
struct bfd_record {
	enum bfd_state state;
	nsec_t since;
	uint32_t flaps;
	nsec_t longest_gap; /* up to the latest loss of the neighbour; the kernel has it since */
};

struct bfd_tail {
	uint32_t discriminator; /* the head's; 0: there is no session */
	uint32_t late_seen;	/* of the kernel's count */
	struct bfd_record record;
};

enum classic_phase {
	CLASSIC_OFF,
	CLASSIC_WAITING, /* sends nothing until the peer asks for a session */
	CLASSIC_YIELDED, /* the same, while the peer has one with another daemon on this host */
	CLASSIC_RUNNING,
};

struct bfd_classic {
	enum classic_phase phase;
	struct bfd_record record;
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
	struct bfd_stream stream;
};

/* All BFD with one address. It outlives the neighbour for a while, so that flaps add up. */
struct bfd_session {
	struct bfd_session *prev, *next;
	struct link *link;
	struct addr peer;
	struct neighbor *neighbor; /* NULL once it is lost */
	struct timer forget;
	struct bfd_tail tail;
	struct bfd_classic classic;
};

struct bfd_link {
	bool running;
	bool is_heard, may_forward; /* see bfd_review() */
	struct bfd_head head;
	struct bfd_session *sessions;
	struct bfd_stream *streams;
	struct timer daemon_watch;
	struct bfd_tap *tap;
};

/* bfd.c */
bool bfd_may_send(const struct link *link);
uint32_t bfd_new_discriminator(struct link *link);
void bfd_record_state(struct bfd_session *session, struct bfd_record *record, enum bfd_state state);
void bfd_record_failure(struct bfd_session *session, struct bfd_record *record, const char *cause);

/* stream.c */
/* Sends a packet at once if it differs from the last. An `interval` of 0 sends no more. */
void bfd_stream_set(struct link *link, struct bfd_stream *stream, const struct addr *destination,
		    const struct bfd_fields *fields, nsec_t interval);
void bfd_stream_stop(struct link *link, struct bfd_stream *stream);
/* Stops after a few copies of a last packet, which nobody will be there to repeat. */
void bfd_stream_finish(struct link *link, struct bfd_stream *stream, struct bfd_fields fields);
void bfd_stream_send_once(struct link *link, const struct addr *destination,
			  const struct bfd_fields *fields);

/* head.c */
void bfd_head_adopt(struct bfd_head *head);
void bfd_head_review(struct bfd_head *head);
void bfd_head_stop(struct bfd_head *head, enum stop_reason reason);
struct bfd_view bfd_head_view(const struct bfd_head *head);

/* tail.c */
void bfd_tail_update(struct bfd_session *session);
void bfd_tail_lose(struct bfd_session *session);
struct bfd_view bfd_tail_view(const struct bfd_session *session, const struct liveness *kernel);

/* classic.c: when a classic session runs */
void bfd_classic_adopt(struct bfd_session *session);
void bfd_classic_review(struct bfd_session *session);
void bfd_classic_receive(struct bfd_session *session, const struct bfd_control *control);
/* Another daemon on this host is asking the peer for a session. */
void bfd_classic_give_way(struct bfd_session *session);
void bfd_classic_lose(struct bfd_session *session);
void bfd_classic_stop(struct bfd_session *session, enum stop_reason reason);
bool bfd_classic_is_shown(const struct bfd_session *session);
struct bfd_view bfd_classic_view(const struct bfd_session *session);

/* daemon.c */
void bfd_daemon_watch_start(struct link *link);
void bfd_daemon_watch_stop(struct link *link);

/* negotiation.c: what it sends, and what the kernel expects */
/* Brings the timers, the kernel's watch and the stream in line with the state and the config. */
void bfd_negotiation_apply(struct bfd_session *session);
/* Takes the Final bit of the peer's latest packet, applies, and answers its Poll bit. */
void bfd_negotiation_answer(struct bfd_session *session);
struct bfd_fields bfd_negotiation_fields(const struct bfd_session *session);
nsec_t bfd_negotiation_tx_interval(const struct bfd_classic *classic);
nsec_t bfd_negotiation_rx_interval(const struct bfd_classic *classic);
nsec_t bfd_negotiation_detection_time(const struct bfd_classic *classic);
void bfd_negotiation_tell_kernel(const struct bfd_session *session,
				 const struct table_classic *watch);
