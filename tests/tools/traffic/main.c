/* Sends and receives numbered multicast, and says what became of it. */
#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <string.h>

#include "stream.h"

static const char usage[] =
	"usage: traffic send STREAM [--rate 1000] [--count N] [--size 64] [--ttl 16]\n"
	"       traffic send STREAM ... --twin-interface NAME [--twin-group GROUP]\n"
	"               [--twin-source ADDRESS] [--twin-port N] [--skew PACKETS] [--loss PERCENT]\n"
	"               [--two-cpus]\n"
	"       traffic receive STREAM --control SOCKET [--tap]\n"
	"       traffic report|mark --control SOCKET\n"
	"STREAM: --interface NAME --group FIRST [--source ADDRESS] [--flows 1] [--port 5001]\n"
	"        [--framing rtp|moldudp64]\n"
	"\n"
	"A twin gets a copy of each packet, --skew packets later; or earlier, if that is "
	"negative.\n"
	"Only a sender with a twin writes a framing.\n"
	"--rate is in packets a second over all flows, 0 for full speed. --size is the UDP "
	"payload.\n"
	"A receiver joins each group, for --source if given; with --tap it joins nothing and "
	"reads\n"
	"the interface. `report` prints JSON for the time since the last `mark`:\n"
	"  received, lost, duplicates  packets; a loss shows once a later packet has arrived\n"
	"  reordered                   packets that came after a later one of their flow\n"
	"  overruns                    dropped by the receiver's own socket, and not in `lost`\n"
	"  flows                       how many had a packet\n"
	"  highest, stalest            the last number of the freshest flow and of the stalest\n"
	"  gap_ms                      the longest time between two packets\n"
	"  delay_ms                    the mean time from the sender to the receiver\n"
	"  loss_span_ms                from the packet before the first lost to that after the "
	"last\n"
	"  first_ms, silent_ms         until the first packet; since the last\n"
	"  elapsed_ms, holes           since the mark; each run of missing packets\n";

static const struct option options[] = {
	{"interface", required_argument, NULL, 'i'},
	{"group", required_argument, NULL, 'g'},
	{"source", required_argument, NULL, 's'},
	{"flows", required_argument, NULL, 'f'},
	{"port", required_argument, NULL, 'p'},
	{"rate", required_argument, NULL, 'r'},
	{"count", required_argument, NULL, 'n'},
	{"size", required_argument, NULL, 'z'},
	{"ttl", required_argument, NULL, 't'},
	{"control", required_argument, NULL, 'c'},
	{"framing", required_argument, NULL, 'F'},
	{"twin-interface", required_argument, NULL, 'I'},
	{"twin-group", required_argument, NULL, 'G'},
	{"twin-source", required_argument, NULL, 'S'},
	{"twin-port", required_argument, NULL, 'P'},
	{"skew", required_argument, NULL, 'k'},
	{"loss", required_argument, NULL, 'l'},
	{"two-cpus", no_argument, NULL, '2'},
	{"tap", no_argument, NULL, 'T'},
	{0},
};

struct arguments {
	struct stream stream;
	struct sender sender;
	const char *control;
	bool tap;
};

static bool read_twin_option(int option, struct sender *sender)
{
	bool is_negative = optarg && *optarg == '-';

	switch (option) {
	case 'I':
		sender->twin.interface = interface_argument(optarg);
		return true;
	case 'G':
		sender->twin.group = address_argument(optarg);
		return true;
	case 'S':
		sender->twin.source = address_argument(optarg);
		return true;
	case 'P':
		sender->twin.port = number_argument(optarg, 1, UINT16_MAX);
		return true;
	case 'k':
		sender->skew = (int64_t)number_argument(optarg + is_negative, 0, 1000000) *
			       (is_negative ? -1 : 1);
		return true;
	case 'l':
		sender->loss = number_argument(optarg, 0, 100);
		return true;
	case '2':
		sender->on_two_cpus = true;
		return true;
	default:
		return false;
	}
}

static bool read_option(int option, struct arguments *arguments)
{
	switch (option) {
	case 'i':
		arguments->stream.interface = interface_argument(optarg);
		return true;
	case 'g':
		arguments->stream.group = address_argument(optarg);
		return true;
	case 's':
		arguments->stream.source =
			strcmp(optarg, "any") ? address_argument(optarg) : ADDR_NONE;
		return true;
	case 'f':
		arguments->stream.flows = number_argument(optarg, 1, 1000000);
		return true;
	case 'p':
		arguments->stream.port = number_argument(optarg, 1, UINT16_MAX);
		return true;
	case 'r':
		arguments->sender.rate = number_argument(optarg, 0, SEC_NS);
		return true;
	case 'n':
		arguments->sender.count = number_argument(optarg, 1, INT64_MAX);
		return true;
	case 'z':
		arguments->sender.size = number_argument(optarg, sizeof(struct stamp), 65000);
		return true;
	case 't':
		arguments->sender.ttl = number_argument(optarg, 0, UINT8_MAX);
		return true;
	case 'c':
		arguments->control = optarg;
		return true;
	case 'T':
		arguments->tap = true;
		return true;
	case 'F':
		arguments->stream.framing = strcmp(optarg, "rtp") ? FRAMING_MOLDUDP64 : FRAMING_RTP;
		return !strcmp(optarg, "rtp") || !strcmp(optarg, "moldudp64");
	default:
		return read_twin_option(option, &arguments->sender);
	}
}

static bool run(const char *command, const struct arguments *arguments)
{
	const struct stream *stream = &arguments->stream;
	bool has_stream = stream->interface && addr_is_multicast(&stream->group);

	if (!strcmp(command, "send") && has_stream && arguments->sender.twin.interface)
		send_twins(stream, &arguments->sender);
	else if (!strcmp(command, "send") && has_stream)
		send_stream(stream, &arguments->sender);
	else if (!strcmp(command, "receive") && has_stream && arguments->control)
		receive_stream(stream, arguments->tap, arguments->control);
	else if (!strcmp(command, "report") && arguments->control)
		request_report(arguments->control, false);
	else if (!strcmp(command, "mark") && arguments->control)
		request_report(arguments->control, true);
	else
		return false;
	return true;
}

int main(int argc, char **argv)
{
	struct arguments arguments = {.stream = {.flows = 1, .port = 5001},
				      .sender = {.rate = 1000, .size = 64, .ttl = 16}};
	bool valid = true;
	int option;

	while (valid && (option = getopt_long(argc, argv, "", options, NULL)) != -1)
		valid = read_option(option, &arguments);
	if (valid && optind == argc - 1 && run(argv[optind], &arguments))
		return 0;
	fputs(usage, stderr);
	return 2;
}
