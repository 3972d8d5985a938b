"""Headers in other languages, as the English words that the vocabulary knows. Accents are gone by now."""

from __future__ import annotations

import re

_HEADERS = {
    "unit": "macchina impianto apparecchio unita unidad unidade equipamento appareil maszyna urzadzenie stroj maskin "
    "apparaat makine pumpe pompe bomba pompa seriennummer оборудование станок устроиство агрегат "
    "设备 設備 机器 機器 装置 機械 설비",
    "start": "inizio anfang poczatek zacatek baslangic aanvang начало 开始 開始 시작",
    "end": "fine fim termino einde eind koniec konec slut bitis конец окончание 结束 結束 終了 종료",
    "duration": "durata duracao duur длительность 时长",
    "date": "data дата 日期 日付",
    "time": "tempo tiempo temps tijd czas время 时间 時間 時刻",
    "hours": "ore horas uren часы 小时",
    "days": "giorni dias dagen дни",
    "state": "stato stan stav durum состояние статус 状态 狀態 状態",
    "event": "ereignis evenement evento событие 事件",
    "life": "lebensdauer vie vida vita наработка 寿命",
    "uptime": "laufzeit betriebszeit betriebsstunden fonctionnement funcionamiento",
    "count": "anzahl menge stuckzahl nombre effectif quantite cantidad quantidade quantita aantal количество 数量 台数",
    "cause": "ursache ausfallursache causa oorzaak причина 原因",
    "installed": "einbau einbaudatum inbetriebnahme installazione instalacion instalacao 安装",
}
_ENGLISH = {foreign: english for english, text in _HEADERS.items() for foreign in text.split()}
# These scripts put no space between words.
_UNSPACED = re.compile("|".join(word for word in _ENGLISH if word[0] >= "\u3000"))


def in_english(word: str) -> list[str]:
    """The English for a word of a header, or the word itself."""
    if word in _ENGLISH:
        return [_ENGLISH[word]]
    return [word] if word.isascii() else [_ENGLISH[part] for part in _UNSPACED.findall(word)] or [word]
