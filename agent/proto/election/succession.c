/*
 * How soon a router claims the role of a DR that has fallen silent. A router of another make may
 * outbid an unsure DR, so beside one the backup makes a full claim at once, marked with its doubt.
 * It does not if the DR was of another make too and may be alive: it would unseat that DR whenever
 * it was itself cut off.
 */
#include "proto/bfd/bfd.h"
#include "proto/election/state.h"

static bool is_dr(const struct neighbor *neighbor)
{
	return addr_equal(&neighbor->address, &neighbor->link->election->view.dr);
}

static nsec_t longest_silence(const struct succession *succession, nsec_t until)
{
	return later(succession->longest_silence, until - earlier(until, succession->last_hello));
}

void succession_note_hello(const struct neighbor *neighbor)
{
	struct succession *succession = &neighbor->link->election->succession;
	nsec_t heard = neighbor->entry.heard;

	succession->longest_silence = is_dr(neighbor) ? 0 : longest_silence(succession, heard);
	succession->last_hello = later(succession->last_hello, heard);
}

void succession_note_timeout(const struct neighbor *neighbor)
{
	const struct neighbor_entry *entry = &neighbor->entry;
	struct link *link = neighbor->link;
	struct election *election = link->election;
	struct succession *succession = &election->succession;

	/* A cut that had swallowed all of its Hellos would have swallowed the others' too. */
	if (is_dr(neighbor) && entry->hold_expires < entry->bfd.expires)
		succession->may_hurry |= longest_silence(succession, link_now(link)) <
					 survey_overdue_time(entry->hold_expires - entry->heard);
	/* A DR that was cut off misses its backup's heartbeats, but only the Hellos of others. */
	if (entry->hello.is_dr && entry->bfd.expires != NEVER &&
	    (election->claim != CLAIM_BACKUP || election->view.role != ROLE_BDR ||
	     later(succession->backup_since, bfd_head_up_since(link)) + OBJECTION_TIME >
		     entry->bfd.last_packet))
		succession->not_before =
			link_now(link) + survey_overdue_time(link->config->holdtime * SEC_NS);
}

/*
 * A router of another make that is now second may outbid an unsure DR at once: it raises its
 * priority (draft-mankamana-pim-pim-sticky-dr, 3.3), or elects itself where nobody is named. So the
 * backup advertises a full claim, provided that the old DR reads our caveat, or is surely gone.
 */
void succession_review(struct election *election)
{
	struct succession *succession = &election->succession;

	if (claim_handle(election, ON_BEST))
		succession->hurried = election->survey.foreign && succession->may_hurry &&
				      claim_of_first(election) < CLAIM_UNSURE;
	if (doubt_has_lasted(election))
		succession->hurried = false;
}
