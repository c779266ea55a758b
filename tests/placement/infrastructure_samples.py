"""One small infrastructure, as a planner would keep it."""

import csv
import io
import re

import openpyxl

LINKS = "source,target,capacity (Gbit/s),delay\nBern,Chur,10,1\nChur,Genf,5,2\nGenf,Bern,10,1\n"
SERVERS = """server,node,zone,cpu,memory,fixed_cost,functions
b1,Bern,west,64,256,1.5,
b2,Bern,west,32,128,0.6,fw;nat
c1,Chur,east,48,1024,1,
"""
SERVICES = """functions:
  - {id: fw, load: {cpu: 0.02}, overhead: {cpu: 2, memory: 8}, max_instances: 6}
  - {id: nat, load: {cpu: 0.01}, overhead: {cpu: 2, memory: 16}}
services:
  - {id: voice, chain: [fw], sources: Bern, targets: [genf], max_delay: 10, priority: 10}
  - {id: web, chain: [fw, nat, fw]}
"""
RUNNING = "service,function,server\nvoice,fw,b1\nweb,fw,b1\nweb,fw,c1\nweb,nat,b2\nweb,fw#2,c1\n"
RATES = {"Bern>Genf": 100.0, "Bern>Chur": 400.0, "Genf>Chur": 300.0, "Chur>Bern": 200.0}
# These two are for the problem `line`.
OFFERS = (
    "Model;Cost;CPU;Sites;Lead time (weeks);Link capacity (Gbit/s);From;To\nsmall;3,5;40;a, B;2;;;\nwave;2;;;;0,1;b;a\n"
)
CASES = """cases:
  - {name: server, fail: {servers: b/0}}
  - {name: link, fail: {links: [c>b]}}
  - {name: router, fail: {routers: b}, add: {links: [{source: c, target: a, capacity: 50}]}}
  - {name: growth, grow: {factor: 2, series: d0}}
  - {name: customer, add: {demands: [{service: web, source: c, target: a, rate: 70}]}}
  - {name: closing, close: [a, b, c], add: {servers: [{id: new, node: c, capacity: {cpu: 35}}]}}
"""


def cells_of(text):
    """With numbers as numbers, as a spreadsheet holds them."""
    rows = csv.reader(io.StringIO(text))
    return [[float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row] for row in rows]


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(raw := io.BytesIO())
    return raw.getvalue()
