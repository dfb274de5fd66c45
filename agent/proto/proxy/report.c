#include "proto/proxy/report.h"

#include <string.h>

static void begin_packet(struct report_builder *report)
{
	report->writer =
		(struct writer){.start = report->bytes, .capacity = gmp_link_room(report->link)};
	report->destination = gmp_write_report(&report->writer, report->link->family);
	report->offset = 0;
}

void report_start(struct report_builder *report, struct link *link)
{
	report->link = link;
	report->packets_sent = 0;
	begin_packet(report);
}

void report_flush(struct report_builder *report)
{
	if (report->writer.length > GMP_REPORT_HEADER_SIZE) {
		gmp_link_send(report->link, &report->writer, report->destination);
		report->packets_sent++;
	}
	begin_packet(report);
}

static bool fits(const struct report_builder *report, size_t size)
{
	return report->writer.length + size <= report->writer.capacity;
}

static void write_record_header(struct report_builder *report)
{
	enum family family = report->link->family;

	if (!fits(report, gmp_record_header_size(family) + family_address_size(family)))
		report_flush(report);
	report->offset = gmp_add_record(&report->writer, report->type, &report->group);
}

void report_record(struct report_builder *report, enum gmp_record_type type,
		   const struct addr *group, bool even_if_empty)
{
	report->type = type;
	report->group = *group;
	report->offset = 0;
	if (even_if_empty)
		write_record_header(report);
}

/* Sends the records before this one, and moves it to the head of the next packet. */
static void move_record_on(struct report_builder *report)
{
	struct writer *writer = &report->writer;
	size_t offset = report->offset, size = writer->length - offset;

	writer->length = offset;
	writer_patch_u16(writer, GMP_REPORT_COUNT_OFFSET,
			 load16(report->bytes + GMP_REPORT_COUNT_OFFSET) - 1);
	report_flush(report);
	report->offset = writer->length;
	memmove(report->bytes + report->offset, report->bytes + offset, size);
	writer->length += size;
	writer_patch_u16(writer, GMP_REPORT_COUNT_OFFSET, 1);
}

/* RFC 3376, 4.2.16: a list of sources to exclude is cut short, and any other is split. */
void report_source(struct report_builder *report, const struct addr *source)
{
	size_t size = family_address_size(report->link->family);

	if (report->offset > GMP_REPORT_HEADER_SIZE && !fits(report, size))
		move_record_on(report);
	if (report->offset && !fits(report, size)) {
		if (report->type == RECORD_IS_EXCLUDE || report->type == RECORD_TO_EXCLUDE)
			return;
		report_flush(report);
	}
	if (!report->offset)
		write_record_header(report);
	gmp_add_source(&report->writer, report->offset, source);
}

void report_old(struct report_builder *report, enum gmp_version version, const struct addr *group,
		bool is_leave)
{
	uint8_t bytes[GMP_REPORT_HEADER_SIZE + sizeof(*group)];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	if (is_leave && version == GMP_V1)
		return;
	gmp_link_send(report->link, &writer,
		      gmp_write_old_report(&writer, version, group, is_leave));
	report->packets_sent++;
}
