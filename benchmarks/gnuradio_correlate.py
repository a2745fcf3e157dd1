"""The GNU Radio baseline: one FFT filter for each pilot. Run by the system's Python; prints seconds."""

import sys
import time

import numpy as np
from gnuradio import blocks, gr
from gnuradio import filter as filters

data_path, taps_path, count = sys.argv[1:]
graph = gr.top_block()
head = blocks.head(gr.sizeof_gr_complex, int(count))
graph.connect(blocks.file_source(gr.sizeof_gr_complex, data_path, False), head)
for taps in np.load(taps_path):
    graph.connect(head, filters.fft_filter_ccc(1, taps.tolist()), blocks.null_sink(gr.sizeof_gr_complex))
start = time.perf_counter()
graph.run()
print(time.perf_counter() - start)
