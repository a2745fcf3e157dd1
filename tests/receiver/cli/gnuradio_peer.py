"""GNU Radio at the other end of a socket. Run by the system's Python, which has its modules."""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

role, endpoint, path, *rest = sys.argv[1:]
graph, size = gr.top_block(), gr.sizeof_gr_complex
if role == "send":
    rate = gr.tag_utils.python_to_tag((0, pmt.intern("rx_rate"), pmt.from_double(15.36e6), pmt.intern("peer")))
    source = blocks.vector_source_c(np.fromfile(path, np.complex64).tolist(), True, 1, [rate])
    sink = zeromq.pub_sink(size, 1, endpoint, 100, rest[0] == "tags", -1, rest[1])
    graph.connect(source, blocks.throttle(size, 1e6, False), sink)
    graph.run()
else:
    sink = blocks.vector_sink_c()
    graph.connect(zeromq.sub_source(size, 1, endpoint, 100, True), blocks.head(size, int(rest[0])), sink)
    graph.run()
    np.array(sink.data(), np.complex64).tofile(path)
    print(json.dumps({str(tag.key): pmt.to_python(tag.value) for tag in sink.tags() if tag.offset == 0}, default=str))
