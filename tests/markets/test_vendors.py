"""Files as vendors and exchanges deliver them. The small ones are made up, in each vendor's layout."""

import pandas as pd
import pytest

from tailrisk.markets import read_markets

FIRST, SECOND = "2021-03-12", "2021-03-15"
CLOSES = {FIRST: 1210.25, SECOND: 1190.5}
OTHERS = {FIRST: 55.5, SECOND: 56.25}
COMMA, SPACED = {44: ".", 46: ","}, {44: "\xa0", 46: ","}


@pytest.mark.parametrize(
    ("headings", "date", "marks"),
    [
        ("Date|Price|Open|High|Low|Vol.|Change %", "03/{}/2021", {}),
        ("Date|Price|Open|High|Low|Vol.|Change %", "Mar {}, 2021", {}),
        ("Datum|Zuletzt|Eröffn.|Hoch|Tief|Vol.|+/- %", "{}.03.2021", COMMA),
        ("Fecha|Último|Apertura|Máximo|Mínimo|Vol.|% var.", "{}.03.2021", COMMA),
        ("Fecha|Cierre|Apertura|Máximo|Mínimo|Vol.|% var.", "{}.03.2021", {}),
        ("Date|Dernier|Ouv.| Plus Haut|Plus Bas|Vol.|Variation %", "{}/03/2021", SPACED),
        ("Data|Ultimo|Apertura|Massimo|Minimo|Vol.|Var. %", "{}.03.2021", COMMA),
        ("Datum|Laatste|Open|Hoog|Laag|Vol.|+/- %", "{}-03-2021", COMMA),
        ("Data|Ostatnio|Otwarcie|Max.|Min.|Wol.|Zmiana%", "{}.03.2021", COMMA),
        ("Datum|Senaste|Öppen|Högst|Lägst|Vol.|+/- %", "2021-03-{}", COMMA),
        ("Tarih|Şimdi|Açılış|Yüksek|Düşük|Hac.|Fark %", "{}.03.2021", COMMA),
        ("Дата|Цена|Откр.|Макс.|Мин.|Объём|Изм. %", "{}.03.2021", COMMA),
        ("Tanggal|Terakhir|Pembukaan|Tertinggi|Terendah|Vol.|Perubahan%", "{}/03/2021", COMMA),
        ("Ngày|Lần cuối|Mở|Cao|Thấp|KL|% Thay đổi", "{}/03/2021", {}),
        ("日期|收盘|开盘|高|低|交易量|涨跌幅", "2021年3月{}日", {}),
        ("日期|收市|開市|高|低|成交量|升跌（%）", "2021-3-{}", {}),
        ("日付け|終値|始値|高値|安値|出来高|前日比%", "2021年03月{}日", {}),
        ("날짜|종가|시가|고가|저가|거래량|변동 %", "2021- 03- {}", {}),
        ("날짜|현재가|오픈|고가|저가|거래량|변동 %", "2021년 03월 {}일", {}),
        ("วันเดือนปี|ล่าสุด|ราคาเปิด|สูงสุด|ต่ำสุด|ปริมาณ|% เปลี่ยน", "{}/03/2564", {}),
        ("تاريخ|اخر سعر|سعر الفتح|عالي|منخفض|الحجم|التغير %", "{}/03/2021", {}),
    ],
)
def test_investing_in_its_editions(read, headings, date, marks):
    rows = [
        [date.format(15), "1,190.50", "1,211.00", "1,215.00", "1,180.00", "22.79M", "-1.63%"],
        [date.format(12), "1,210.25", "1,200.00", "1,220.00", "1,199.00", "", "0.50%"],
    ]
    lines = [headings.split("|"), *([day, *(cell.translate(marks) for cell in rest)] for day, *rest in rows)]
    text = "\ufeff" + "\n".join(",".join(f'"{cell}"' for cell in line) for line in lines)
    assert read(text) == {"prices": CLOSES}


ONE_MARKET = {
    "stooq in Polish": (
        "prices",
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n"
        "2021-03-12,1200,1220,1199,1210.25,5\n2021-03-15,1211,1215,1180,1190.5,6",
    ),
    "yahoo's web page": (
        "prices",
        "Date\tOpen\tHigh\tLow\tClose*\tAdj Close**\tVolume\nMar 15, 2021\t1\t2\t1\t2\t1,190.50\t1,000\n"
        "Mar 15, 2021\t0.205 Dividend\nMar 12, 2021\t1\t2\t1\t2\t1,210.25\t1,000\n*Close price adjusted for splits.",
    ),
    "yfinance history": (
        "prices",
        "Date,Open,Close,Dividends,Stock Splits\n"
        "2021-03-12 00:00:00+09:00,1,1210.25,0.0,0.0\n2021-03-15 00:00:00+09:00,1,1190.5,0.0,0.0",
    ),
    "yfinance, ticker first": (
        "LOW",
        "Ticker,LOW,LOW\nPrice,Open,Close\nDate,,\n2021-03-12,1,1210.25\n2021-03-15,1,1190.5",
    ),
    "yfinance after reset_index": (
        "^N225",
        "Price,Date,Close,Open\nTicker,,^N225,^N225\n0,2021-03-12,1210.25,1\n1,2021-03-15,1190.5,1",
    ),
    "yfinance without its index": ("7203", "Date,Close,Open\n,7203,7203\n2021-03-12,1210.25,1\n2021-03-15,1190.5,1"),
    "fred": ("SP500", "observation_date,SP500\n2021-03-11,\n2021-03-12,1210.25\n2021-03-15,1190.50"),
    "fred as text": (
        "prices",
        "Title:               S&P 500\nDate Range:          2021-03-11 to 2021-03-15\n\n"
        "DATE          VALUE\n2021-03-11        .\n2021-03-12  1210.25\n2021-03-15  1190.50",
    ),
    "nasdaq's indices": (
        "prices",
        "Trade Date,Index Value,Net Change,High,Low\n3/15/2021,1190.5,-19.75,1215,1180\n3/12/2021,1210.25,1,1220,1199",
    ),
    "alpha vantage": (
        "prices",
        "date,1. open,4. close,5. adjusted close\n2021-03-15,1,2,1190.5\n2021-03-12,1,2,1210.25",
    ),
    "nse": (
        "TCS",
        '"Symbol  ","Series  ","Date  ","Prev Close  ","Last Price  ","Close Price  ","Turnover ₹  "\n'
        '"TCS","EQ","15-Mar-2021","1,210.25","1,191.00","1,190.50","12,34,567.00"\n'
        '"TCS","EQ","12-Mar-2021","1,200.00","1,211.00","1,210.25","1,22,34,567.00"',
    ),
    "moscow exchange": (
        "IMOEX",
        "history\n\nBOARDID;SECID;TRADEDATE;SHORTNAME;CLOSE;OPEN;VALUE\n"
        "SNDX;IMOEX;12.03.2021;Индекс;1210,25;1200;9e10\nSNDX;IMOEX;15.03.2021;Индекс;1190,5;1211;8e10\n\n"
        "history.cursor\n\nINDEX;TOTAL;PAGESIZE\n0;2;100",
    ),
    "euronext": (
        "prices",
        '"Historical Data"\n"From 2021-03-12 to 2021-03-15"\nFR0003500008\n'
        'Date;Open;High;Low;Last;Close;"Number of Shares";Turnover\n'
        "15/03/2021;1211;1215;1180;1191;1190.50;0;1;\n12/03/2021;1200;1220;1199;1211;1210.25;0;1;",
    ),
    "nasdaq nordic": (
        "prices",
        "sep=;\nDate;High price;Low price;Closing price;Average price;\n"
        "2021-03-15;1 215,00;1 180,00;1 190,50;;\n2021-03-12;1 220,00;1 199,00;1 210,25;;",
    ),
    "taiwan exchange": (
        "prices",
        '"110年03月 發行量加權股價指數歷史資料"\n"日期","開盤指數","收盤指數",\n'
        '"110/03/12","1,200.00","1,210.25",\n"110/03/15","1,211.00","1,190.50",'.encode("cp950"),
    ),
    "nikkei": (
        "prices",
        'データ日付,終値,始値\n"2021/03/12","1210.25","1200"\n"2021/03/15","1190.50","1211"\n"本資料は著作物です。"'.encode(
            "cp932"
        ),
    ),
    "korea exchange": (
        "prices",
        '일자,종가,대비\n"2021/03/15","1190.50","-1"\n"2021/03/12","1210.25","1"'.encode("cp949"),
    ),
    "china securities index": (
        "000300",
        "日期Date,指数代码Index Code,开盘Open,收盘Close\n20210312,000300,1200,1210.25\n20210315,000300,1211,1190.5",
    ),
    "bloomberg": (
        "SPX Index",
        "Security,SPX Index\nStart Date,3/12/2021 0:00\nEnd Date,3/15/2021 0:00\nPeriod,D\nCurrency,USD\n\n"
        "Date,PX_LAST,PX_VOLUME\n3/15/2021,1190.5,#N/A N/A\n3/12/2021,1210.25,5",
    ),
    "refinitiv": (
        "prices",
        "Price History\nVAP: Total,,12345\n\nExchange Date,Close,Net,%Chg,Open\n"
        '15-Mar-2021,"1,190.50",-19.75,-1.63%,"1,211.00"\n12-Mar-2021,"1,210.25",+1.00,+0.10%,"1,200.00"',
    ),
    "crsp": ("IBM", "PERMNO,date,TICKER,PRC,VOL\n12490,20210312,IBM,1210.25,5\n12490,20210315,IBM,1190.5,6"),
    "quantmod": (
        "GSPC",
        '"GSPC.Open" "GSPC.Close" "GSPC.Volume" "GSPC.Adjusted"\n'
        '"2021-03-12" 1200 1 5 1210.25\n"2021-03-15" 1211 1 6 1190.5',
    ),
    "tradingview": ("prices", "time,open,high,low,close\n1615559400,1,2,1,1210.25\n1615815000,1,2,1,1190.5"),
}


@pytest.mark.parametrize("vendor", ONE_MARKET)
def test_one_market(read, vendor):
    name, content = ONE_MARKET[vendor]
    assert read(content) == {name: CLOSES}


TWO_MARKETS = {
    "yfinance, ticker first": "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n{0},1,{2},1,{4}\n{1},1,{3},1,{5}",
    "yfinance, field first": "Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n{0},{2},{4},1,1\n{1},{3},{5},1,1",
    "old yfinance": ",Adj Close,Adj Close,Close,Close\n,A,B,A,B\nDate,,,,\n{0},{2},{4},1,1\n{1},{3},{5},1,1",
    "merged fields": "Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,\n{0},{2},{4},1,1\n{1},{3},{5},1,1",
    "merged tickers": ",A,,B,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST\n{0},1,{2},1,{4}\n{1},1,{3},1,{5}",
    "flattened": "Date,Close_A,Close_B,Adj Close_A,Adj Close_B,Volume_A\n{0},1,1,{2},{4},9\n{1},1,1,{3},{5},9",
    "tuples": "Date,\"('Close', 'A')\",\"('Close', 'B')\",\"('Low', 'A')\"\n{0},{2},{4},1\n{1},{3},{5},1",
    "bloomberg": "Start Date,{0}\nEnd Date,\n,,\n,A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n"
    "{0},{2},{4}\n{1},{3},{5}",
    "bloomberg, each with its dates": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n{0},{2},,{1},{5}\n{1},{3},,{0},{4}",
    "pairs": "Date,A,Date,B\n{0},{2},2021-03-11,\n{1},{3},{0},{4}\n,,{1},{5}",
    "datastream": "Start,{0}\nEnd,{1}\nFrequency,D\nName,A,#ERROR,B,#ERROR\nCode,AA(PI),,BB(PI),\nCURRENCY,U$,,E,\n"
    '{0},{2},"$$ER: E100,INVALID CODE",{4},"$$ER: 2308,NO DATA"\n{1},{3},,{5},',
    "datastream, two fields": "Name,A - PRICE INDEX,A - MARKET VALUE,B - PRICE INDEX,B - MARKET VALUE\n"
    "{0},{2},9,{4},9\n{1},{3},9,{5},9",
    "ecb": "Date,A,B,\n{1},{3},{5},\n{0},{2},{4},\n2021-03-11,N/A,N/A,",
}


@pytest.mark.parametrize("vendor", TWO_MARKETS)
def test_two_markets(read, vendor):
    text = TWO_MARKETS[vendor].format(*CLOSES, *CLOSES.values(), *OTHERS.values())
    assert read(text) == {"A": CLOSES, "B": OTHERS}


def test_reference_files(reference_data):
    expected = pd.read_csv(
        reference_data / "vendor" / "expected.tsv", sep="\t", converters={"first_price": float, "last_price": float}
    )
    assert expected["file"].nunique() == 16
    for file, rows in expected.groupby("file"):
        reading = read_markets(reference_data / "vendor" / file)
        for name, row in zip(reading.prices, rows.itertuples(), strict=True):
            prices = reading.prices[name].dropna()
            ends = [(f"{prices.index[at]:%Y-%m-%d}", prices.iloc[at]) for at in (0, -1)]
            assert ends == [(row.first_date, row.first_price), (row.last_date, row.last_price)], file
            assert len(prices) == row.prices, file
            assert f"{row.column.rpartition('/')[2]}' of" in reading.summaries[name], file
