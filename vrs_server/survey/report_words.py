"""The phrases and numbers of a survey report, in English and Brazilian Portuguese."""

import math
from dataclasses import dataclass
from typing import Literal

Language = Literal["en", "pt"]

_PHRASES = {
    "title": ("GNSS survey report", "Relatório de levantamento GNSS"),
    "fixed": ("Fixed solution", "Solução fixa"),
    "float": ("Float solution", "Solução flutuante"),
    "insufficient": ("No coordinates: not enough data", "Sem coordenadas: dados insuficientes"),
    "uncertainty": (
        "95 % uncertainty: {} m horizontally, {} m in height.",
        "Incerteza a 95 %: {} m na horizontal, {} m na altitude.",
    ),
    "longer": ("Observe for about {} more.", "Rastreie por mais cerca de {}."),
    "unknown_longer": (
        "These data do not tell how much longer to observe.",
        "Estes dados não indicam por quanto tempo mais rastrear.",
    ),
    "coordinates": ("Coordinates in {}, epoch {}", "Coordenadas em {}, época {}"),
    "undeclared_coordinates": (
        "Coordinates in the reference stations' frame",
        "Coordenadas no referencial das estações de referência",
    ),
    "mark": ("Mark", "Marco"),
    "arp": ("Antenna (ARP)", "Antena (ARP)"),
    "latitude": ("Latitude", "Latitude"),
    "longitude": ("Longitude", "Longitude"),
    "latitude_deg": ("Latitude, degrees", "Latitude, graus"),
    "longitude_deg": ("Longitude, degrees", "Longitude, graus"),
    "compass": ("NSEW", "NSLO"),
    "height": ("Ellipsoidal height, m", "Altitude elipsoidal, m"),
    "east": ("UTM {} easting, m", "UTM {} E, m"),
    "north": ("UTM {} northing, m", "UTM {} N, m"),
    "zone": (
        "UTM zone {}, {} hemisphere, central meridian {}, on GRS80. No geoid model is applied.",
        "Fuso UTM {}, hemisfério {}, meridiano central {}, no GRS80. Sem modelo geoidal.",
    ),
    "southern": ("southern", "sul"),
    "northern": ("northern", "norte"),
    "shift": ("Shift from the rough position", "Translação da posição aproximada"),
    "shift_help": (
        "Add it to points measured with the base on the rough position, and to no others.",
        "Some-a aos pontos medidos com a base na posição aproximada, e somente a eles.",
    ),
    "rough": ("Rough ARP", "ARP aproximado"),
    "add": ("Add", "Somar"),
    "occupation": ("Occupation", "Ocupação"),
    "start": ("Start, GPS time", "Início, tempo GPS"),
    "end": ("End, GPS time", "Fim, tempo GPS"),
    "duration": ("Duration", "Duração"),
    "antenna": ("Antenna", "Antena"),
    "calibrated": ("{} (calibrated)", "{} (calibrada)"),
    "uncalibrated": ("{} (no calibration)", "{} (sem calibração)"),
    "not_given": ("not given", "não informada"),
    "antenna_height": ("Antenna height", "Altura da antena"),
    "vertical": ("{} m, vertical, from the mark to the ARP", "{} m, vertical, do marco ao ARP"),
    "off_centre": ("; {} m east and {} m north", "; {} m a leste e {} m ao norte"),
    "references": ("Reference stations", "Estações de referência"),
    "none": ("none", "nenhuma"),
    "remarks": ("Remarks", "Notas"),
    "float_remark": (
        "The ambiguities were not fixed to integers. Check that the uncertainty suits the job.",
        "As ambiguidades não foram fixadas. Verifique se a incerteza atende ao trabalho.",
    ),
    "antenna_remark": (
        "No calibration of this antenna was applied, so the height may be that of its phase "
        "centre, and its uncertainty is widened.",
        "Nenhuma calibração desta antena foi aplicada: a altitude pode ser a do centro de fase, "
        "e sua incerteza foi ampliada.",
    ),
    "no_mark_remark": (
        "The antenna's height was not given, so the mark is not shown.",
        "A altura da antena não foi informada, por isso o marco não é apresentado.",
    ),
    "zero_height_remark": (
        "The antenna's height is given as zero, so the mark is the ARP.",
        "A altura da antena consta como zero, por isso o marco coincide com o ARP.",
    ),
    "far_remark": (
        "The position that the base gave is over a kilometre off, so there is no shift from it.",
        "A posição informada pela base está a mais de um quilômetro, por isso não há translação.",
    ),
    "frame_remark": (
        "The reference stations declare no frame. Ask their operator whether it is SIRGAS2000.",
        "As estações de referência não declaram referencial. Confirme com o operador se é o "
        "SIRGAS2000.",
    ),
    "limits_remark": (
        "The uncertainty leaves out errors in the reference stations' coordinates, in centring "
        "and in the antenna's height.",
        "A incerteza não inclui erros nas coordenadas das estações de referência, na centragem "
        "e na altura da antena.",
    ),
    "adopted_remark": (
        "The service adopted these coordinates at {} GPS. What it sends rovers needs no shift.",
        "O serviço adotou estas coordenadas em {} GPS. O que ele envia aos rovers dispensa a "
        "translação.",
    ),
    "unadopted_remark": (
        "The survey is still in progress, and the service has not adopted these coordinates.",
        "O levantamento está em curso, e o serviço ainda não adotou estas coordenadas.",
    ),
    "unchecked_remark": (
        "The service cannot confirm at present that the base still stands here.",
        "No momento, o serviço não pode confirmar que a base continua neste ponto.",
    ),
    "left_remark": (
        "The base has since left this place, or been set up anew.",
        "Desde então, a base saiu deste ponto ou foi instalada de novo.",
    ),
    "wandering_remark": (
        "The position that the base tells keeps changing, so no one shift corrects its points.",
        "A posição informada pela base muda sem parar: nenhuma translação única corrige seus "
        "pontos.",
    ),
    "last_shift_remark": (
        "The base has told several rough positions. The table's shift holds from {} GPS.",
        "A base informou várias posições aproximadas. A translação da tabela vale desde {} GPS.",
    ),
    "earlier_shift_remark": ("From {} to {}, add {} m ({}).", "De {} a {}, some {} m ({})."),
    "convergence": ("Convergence", "Convergência"),
    "horizontal": ("Horizontal", "Horizontal"),
    "in_height": ("Height", "Altitude"),
    "minutes": ("minutes from the start", "minutos desde o início"),
    "bound": ("95 % uncertainty", "incerteza a 95 %"),
    "apart": ("distance from the last solution", "distância à última solução"),
    "fixed_span": ("ambiguities fixed", "ambiguidades fixadas"),
    "made_by": (
        "Computed by vrs-server {}. ARP is the antenna reference point.",
        "Calculado pelo vrs-server {}. ARP é o ponto de referência da antena.",
    ),
}


@dataclass(frozen=True, slots=True)
class Words:
    """Writes phrases and numbers in one language. Digits are not grouped, so they can be copied."""

    language: Language

    def __call__(self, key: str, *values: object) -> str:
        return _PHRASES[key][self.language == "pt"].format(*values)

    def number(self, value: float, digits: int = 3, sign: str = "") -> str:
        text = f"{value:{sign}z.{digits}f}"
        return text.replace(".", ",") if self.language == "pt" else text

    def bound(self, value_m: float) -> str:
        """An uncertainty, rounded up to the millimetre."""
        return self.number(math.ceil(value_m * 1000) / 1000)

    def angle(self, value_deg: float, letters: str) -> str:
        """Degrees, minutes and seconds to 0.3 mm. `letters` name the positive and negative side."""
        # Rounded first, or 59.999996 seconds would be written as 60.
        minutes, seconds = divmod(round(abs(value_deg) * 3600e5), 60 * 10**5)
        seconds_text = self.number(seconds / 1e5, 5).zfill(8)
        return f"{minutes // 60}°{minutes % 60:02d}'{seconds_text}\" {letters[value_deg < 0]}"

    def duration(self, span_s: float) -> str:
        hours, minutes = divmod(max(round(span_s / 60), span_s > 0), 60)
        return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
