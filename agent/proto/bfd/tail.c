/* A multipoint tail runs in the kernel's table. This follows it, for the log and `show bfd`. */
#include "proto/bfd/session.h"

void bfd_tail_update(struct bfd_session *session)
{
	const struct neighbor_entry *entry = &session->neighbor->entry;
	struct bfd_tail *tail = &session->tail;

	if (tail->discriminator != entry->hello.discriminator) {
		bfd_record_state(session, &tail->record, BFD_DOWN);
		tail->record.since = link_now(session->link);
		tail->discriminator = entry->hello.discriminator;
		tail->late_seen = entry->bfd.late;
	}
	if (!tail->discriminator)
		return;
	/* The gate opened and closed again before the agent saw the neighbour expire. */
	if (entry->bfd.late > tail->late_seen) {
		tail->record.flaps += entry->bfd.late - tail->late_seen - 1;
		bfd_record_failure(session, &tail->record,
				   "a packet came after the detection time");
	}
	tail->late_seen = entry->bfd.late;
	bfd_record_state(session, &tail->record, entry->bfd.state == BFD_UP ? BFD_UP : BFD_DOWN);
}

void bfd_tail_lose(struct bfd_session *session)
{
	const struct liveness *bfd = &session->neighbor->entry.bfd;
	struct bfd_tail *tail = &session->tail;

	if (!tail->discriminator || bfd->expires > link_now(session->link)) {
		tail->discriminator = 0;
		bfd_record_state(session, &tail->record, BFD_DOWN);
		return;
	}
	tail->late_seen = 0;
	tail->record.longest_gap = later(tail->record.longest_gap, bfd->longest_gap);
	bfd_record_failure(session, &tail->record,
			   bfd->state == BFD_UP ? "the detection time ran out"
						: "the head said Down");
}

struct bfd_view bfd_tail_view(const struct bfd_session *session, const struct liveness *kernel)
{
	return (struct bfd_view){
		.kind = "tail",
		.remote_discriminator = session->tail.discriminator,
		.rx_interval = kernel->interval_us * USEC,
		.detection_time = kernel->interval_us * USEC * kernel->multiplier,
		.multiplier = kernel->multiplier,
	};
}
